"""Paths as people write them."""

from pathlib import Path

from hdt_pp.errors import InputError


def locate(folder: Path, written: str) -> Path:
    """The file that a study means. As on Windows, either slash will do and case does not matter."""
    if "\x00" in written or len(written) > 1000:
        raise InputError(f"{written[:60]!r} is not a path. Correct it.")
    path = folder / Path(written.strip().replace("\\", "/"))
    found = Path(path.anchor)
    try:
        for part in path.parts[bool(path.anchor) :]:
            if found.is_dir() and not (found / part).exists():
                alike = [entry.name for entry in found.iterdir() if entry.name.casefold() == part.casefold()]
                part = alike[0] if len(alike) == 1 else part
            found /= part
    except OSError:
        return path  # opening it will say what is wrong
    return found
