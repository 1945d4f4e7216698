"""Writes files and folders so that they appear complete or not at all."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hdt_pp.errors import InputError

LOCK, _JOURNAL = ".hdt_pp.lock", ".hdt_pp.moves"


def _discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _hidden_beside(target: Path) -> Path:
    return target.parent / f".{uuid.uuid4().hex}.partial"


def _flush(folder: Path) -> None:
    """Some file systems report a full disk only now."""
    for file in folder.rglob("*"):
        if file.is_file():
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())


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
    earlier = target.with_name(f"earlier-{uuid.uuid4().hex[:8]}")  # in plain sight, should a kill leave it
    with drafting(_hidden_beside(target)) as draft:
        draft.mkdir()
        yield draft
        _flush(draft)
        try:
            if target.exists():
                target.rename(earlier)
            draft.rename(target)
        except BaseException:
            if earlier.exists():
                earlier.rename(target)
            raise
    _discard(earlier)


@contextlib.contextmanager
def turn_in(folder: Path) -> Iterator[Path]:
    """Wait until no other process writes to the folder, and undo what a killed one has left.

    Yields the path for a draft folder, for `exchange`. It is gone after the block.
    """
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(NotImplementedError, OSError):  # some network drives have no locks
            stack.enter_context(FileLock(folder / LOCK))
            _undo_exchange(folder)
            for left in folder.glob(f".{'[0-9a-f]' * 32}.partial"):
                if left.is_dir():
                    _discard(left)
        draft = _hidden_beside(folder / LOCK)
        try:
            yield draft
        finally:
            if not is_half_exchanged(folder):
                _discard(draft)


def is_half_exchanged(folder: Path) -> bool:
    """Whether an `exchange` is under way in it, or was killed."""
    return (folder / _JOURNAL).exists()


def exchange(folder: Path, draft: Path, leaving: Sequence[str], coming: Sequence[str]) -> None:
    """In a `turn_in` the folder, replace some of its files with some of the draft's: all of them, or none.

    The moves are noted first, so that the next turn can take them back after a kill.
    """
    aside = _hidden_beside(draft)
    moves = [(name, f"{aside.name}/{name}") for name in leaving]
    moves += [(f"{draft.name}/{name}", name) for name in coming]
    _flush(draft)
    write_files({folder / _JOURNAL: json.dumps(moves).encode()})
    try:
        for source, target in moves:
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / source).rename(folder / target)
        (folder / _JOURNAL).unlink()
    except BaseException:
        _undo_exchange(folder)
        raise
    finally:
        if not is_half_exchanged(folder):
            _discard(aside)
            _prune(folder, [*leaving, *coming])


def _undo_exchange(folder: Path) -> None:
    if not is_half_exchanged(folder):
        return
    moves = json.loads((folder / _JOURNAL).read_bytes())
    if any(Path(name).anchor or ".." in Path(name).parts for move in moves for name in move):
        raise InputError(f"{folder / _JOURNAL} names files outside its folder. Delete it.")
    for source, target in reversed(moves):
        if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
            (folder / target).rename(folder / source)
    (folder / _JOURNAL).unlink()
    _prune(folder, [target for _, target in moves])


def _prune(folder: Path, names: Sequence[str]) -> None:
    """Remove those folders of these files that are empty."""
    for parent in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()
