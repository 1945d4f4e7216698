"""Writes files and folders so that they appear complete or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path


def _discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _hidden_beside(target: Path) -> Path:
    return target.parent / f".{uuid.uuid4().hex}.partial"


@contextlib.contextmanager
def drafting(draft: Path) -> Iterator[Path]:
    """The file or folder that the block makes at `draft` is removed if the block fails."""
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
    except BaseException:
        _discard(draft)
        raise


def write_files(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced before all are on the disk in full."""
    with contextlib.ExitStack() as stack:
        drafts = {path: stack.enter_context(drafting(_hidden_beside(path))) for path in contents}
        for path, draft in drafts.items():
            with draft.open("xb") as stream:
                stream.write(contents[path])
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            draft.replace(path)


@contextlib.contextmanager
def replacing_folder(target: Path) -> Iterator[Path]:
    """An empty folder that becomes `target` after the block. An earlier one goes only once it has."""
    earlier = _hidden_beside(target)
    with drafting(_hidden_beside(target)) as draft:
        draft.mkdir()
        yield draft
        try:
            if target.exists():
                target.rename(earlier)
            draft.rename(target)
        except BaseException:
            if earlier.exists():
                earlier.rename(target)
            raise
    _discard(earlier)
