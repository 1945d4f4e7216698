"""The units that a profile's header may state."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """`factor` converts to `base`. An energy per interval is then still to be divided by its hours."""

    base: str
    factor: float
    energy: bool = False


UNITS = {
    prefix + base + ("h" if energy else ""): Unit("M" + base, factor, energy)
    for base in ("W", "var", "VA")
    for energy in (False, True)
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("M", 1.0), ("G", 1e3))
} | {"pu": Unit("pu", 1.0), "%": Unit("pu", 0.01), "kV": Unit("kV", 1.0), "V": Unit("kV", 1e-3)}
UNITS |= {"kA": Unit("kA", 1.0), "A": Unit("kA", 1e-3)}

_SPELLINGS = {name.lower(): name for name in UNITS} | {"p.u.": "pu", "percent": "%", "watt": "W"}
_PER_INTERVAL = re.compile(r"(?<=h)\s*(/|per |pro |je )\s*(\d+\s*min\w*\.?|interval+)$")
_BRACKETS = re.compile(r"\s*[\[({]\s*(?:in\s+)?([^\])}]*)[\])}]", re.IGNORECASE)
_LAST_WORD = re.compile(r"(.*?)(\s+in\s+|\s*[/,:_-]\s*|\s+)([\w.%]+)", re.IGNORECASE)
_IN_TITLE = re.compile(
    r"(?:[\[(]|\b(?:in|units?|einheit|unité|uom)\b\W*)([kMG]?(?:W|var)h?)\b", re.IGNORECASE
)


def unit_named(text: str) -> str | None:
    """The usual spelling of a unit, or None if `text` is none."""
    return _SPELLINGS.get(_PER_INTERVAL.sub("", text.strip().lower()).replace(" ", ""))


def split_unit(header: str) -> tuple[str, str | None]:
    """Name and unit of a header such as "Mill [kW]", "Mill in kW", "p_kw" or "kW"."""
    for match in _BRACKETS.finditer(header):
        unit = unit_named(match[1])
        if unit and (unit not in ("A", "V") or "[" in match[0]):  # "Block (A)" is a name
            return (header[: match.start()] + header[match.end() :]).strip(), unit
    if (unit := unit_named(header)) and unit not in ("A", "V"):
        return "", unit
    last = _LAST_WORD.fullmatch(header)
    if last and (unit := unit_named(last[3])):
        # "Feeder A", "Ring W" and "Substation 20 kV" are names, unless "in" or a slash makes a unit of them.
        doubtful = len(unit) == 1 or unit == "kV"
        if not doubtful or last[2].strip().lower() in ("in", "/") or last[1].lower() in ("p", "power"):
            return last[1], unit
    return header, None


def unit_in_titles(cells: list[str]) -> str | None:
    """The unit that the rows above the header state, if they state exactly one."""
    found = {unit_named(word) for word in _IN_TITLE.findall(" ".join(cells))}
    return found.pop() if len(found) == 1 else None
