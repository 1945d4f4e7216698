"""From the bytes of a study file, as any editor saves them, to its checked content."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hdt_pp.errors import InputError
from hdt_pp.files.profiles.files import file_kind, read_text
from hdt_pp.limits import MAX_STUDY_BYTES
from hdt_pp.study.schema import FORMAT_VERSION, StudyFile

_QUOTED_PATH = re.compile(r"""(\b(?:file|network)["']?\s*=\s*")([^"\n]*)""", re.IGNORECASE)
# tomllib's memory grows with the square of a dotted key's length. A study's keys have few parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?<![\w\\-])(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{24}}")
_UNICODE_ESCAPE = r"u[0-9a-fA-F]{4}"
_TYPE_WORDS = {
    "model_type": "Write it as a heading with keys below it.",
    "dict_type": "Write it as a heading with keys below it.",
    "list_type": "Write it as a list in square brackets.",
    "tuple_type": "Write it as a list in square brackets.",
}


def read_study_file(path: Path) -> tuple[StudyFile, str]:
    """The checked content of a study file, and its text. Nothing that it refers to is opened yet."""
    if (kind := file_kind(path, MAX_STUDY_BYTES)) != "text":
        raise InputError(
            f"{path} is a {kind} file. A study file is TOML text; `hdt-pp init DIR` gives examples."
        )
    text = read_text(path)[0]
    content = _parse(path, text)
    version = next((content[key] for key in content if re.fullmatch("format.version", key.lower())), 1)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format version {version}, and this hdt_pp reads up to {FORMAT_VERSION}. "
            "Upgrade hdt_pp."
        )
    try:
        return StudyFile.model_validate(content), text
    except ValidationError as error:
        raise InputError(f"{path}{_complaint(error.errors()[0])}") from None


def _literal_backslashes(match: re.Match[str]) -> str:
    r"""TOML would take the \n of "data\new.csv" for a line end. A lone backslash in a path is itself."""
    if "\\" not in re.sub(rf"\\\\|\\{_UNICODE_ESCAPE}", "", match[2]):
        return match[0]
    return match[1] + match[2].replace("\\", "\\\\")


def _parse(path: Path, text: str) -> dict[str, Any]:
    text = text.replace("\u00a0", " ")
    escaped = _QUOTED_PATH.sub(_literal_backslashes, text)
    try:
        if _DEEP_KEY.search(escaped):
            raise RecursionError
        return tomllib.loads(escaped)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a study file.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = 'Text needs quotes ("..."), true and false are lower case, and decimals take a point.'
        if re.search("[“”„‘’]", line):
            hint = 'Use straight quotes (").'
        elif "overwrite" in str(error) or "twice" in str(error):
            hint = "A key may stand once under a heading; a heading that repeats needs [[double brackets]]."
        raise InputError(f"{path} is not valid TOML: {error}, in {line.strip()[:80]!r}. {hint}") from None


def _complaint(fault: Any) -> str:
    """A pydantic error as the rest of a sentence that starts with the file."""
    steps = list(fault["loc"])
    place = ""
    if len(steps) > 1:
        section = steps.pop(0)
        place = f", [[{section}]] {steps.pop(0) + 1}" if isinstance(steps[0], int) else f", [{section}]"
    if fault["type"] == "missing" and len(steps) == 1:
        return f"{place}: the key {steps[0]!r} is missing. Add it."
    reason = _TYPE_WORDS.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    if fault["type"] in ("model_type", "dict_type") and isinstance(fault["input"], list) and not place:
        return f": the heading [{steps[0]}] stands once, in single brackets."
    if steps:
        shown = "" if isinstance(fault["input"], dict) else f" = {str(fault['input'])[:60]}"
        place += f", {steps[0]}{shown}" if shown else f", [{steps[0]}]"
    return f"{place}: {reason}{'' if reason.endswith(('.', '?')) else '.'}"
