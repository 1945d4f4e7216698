"""The example networks and studies, which a wheel carries inside the package."""

import shutil
from pathlib import Path

from hdt_pp.errors import InputError

_FOLDERS = ("networks", "studies")
_GENERATED = ("__pycache__", "results")


def examples_root() -> Path:
    """The folder that holds networks/ and studies/."""
    package = Path(__file__).resolve().parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent


def copy_examples(target: Path) -> tuple[int, list[Path]]:
    """Copy the examples that `target` lacks. Returns their number, and the files there that differ."""
    root, copied, kept = examples_root(), 0, []
    try:
        for source in sorted(file for name in _FOLDERS for file in (root / name).rglob("*")):
            relative = source.relative_to(root)
            if source.is_dir() or any(part in _GENERATED for part in relative.parts):
                continue
            copy = target / relative
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
                copied += 1
            elif copy.read_bytes() != source.read_bytes():
                kept.append(copy)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}. Name another folder.") from None
    return copied, kept
