"""How numbers and times are spelt. The patterns suit both `re` and Arrow, and expect lower case."""

import re
from enum import Enum, auto

from hdt_pp.files.profiles.units import UNITS


def _number(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    whole = rf"(?:\d+|{grouped}|{in_lakhs})"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return rf"(?:[+-]? ?{digits}|{digits}-|\({digits}\))"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
UNIT_SUFFIX = " ?(?P<unit>" + "|".join(name.lower() for name in UNITS if name not in ("A", "V")) + ")"
NO_VALUE = {"", "-", "--", "---", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "#n/a", "#nv"}

_MONTH_NAMES = (
    "jan jän ene gen|feb fév|mar mär mrz mrt|apr avr abr|may mai mei mag|jun juin giu|jul juil lug|"
    "aug aoû ago|sep set|oct okt ott|nov|dec dez déc dic"
)
MONTHS = {name: month + 1 for month, names in enumerate(_MONTH_NAMES.split("|")) for name in names.split()}
_ZONES_AT = {0: "z utc gmt wet", 1: "cet mez bst west", 2: "cest mesz eet", 3: "eest"}
_ZONES_AT |= {-4: "edt", -5: "est", -6: "mdt", -7: "mst pdt", -8: "pst"}
ZONE_HOURS = {name: hours for hours, names in _ZONES_AT.items() for name in names.split()}

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-zäéû]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:\d{4}|\d\d)"
_WEEKDAY = r"(?:[a-z]{2,10}\.?,? )??"
_DATE = "|".join(
    [
        r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?\.?",
        rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}",
        rf"{_DAY}[-/ ]?{_MONTH}[-/ ,]*{_YEAR}",
        rf"{_MONTH}[- ]{_DAY}[-, ]+{_YEAR}",
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",
        r"\d{4}年\d\d?月\d\d?日",
        r"(?:19|20)\d{6}",
    ]
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?| ?uhr| ?h)?|\d\d? ?[ap]m"
_CLOCK_AFTER_DATE = rf"{_CLOCK}|\d\d?[.h]\d\d(?:\.\d\d)?|\d{{4}}(?:\d\d)?"
_OFFSET = rf"(?:utc|gmt)? ?[+-]\d\d(?::?\d\d)?|(?:utc|gmt)[+-]\d|\(?(?:{'|'.join(ZONE_HOURS)})\)?"
_UNTIL = r" ?(?:-|/|to|bis) ?"
_END = rf"(?:{_WEEKDAY}(?:{_DATE})(?:,? |t))?(?:{_CLOCK})(?: ?(?:{_OFFSET}))?|{_DATE}"

# An interval is read by its start. "00:00-00:15" is an interval and "00:00-05:00" after a date an offset:
# `times` tells them apart, since only an interval's end moves from row to row.
STAMP = (
    rf"{_WEEKDAY}(?P<date>{_DATE})(?:(?:,? |t|_|:| - | at )(?P<clock>{_CLOCK_AFTER_DATE})"
    rf"(?: ?(?P<offset>{_OFFSET}))?)?(?:{_UNTIL}(?P<end>{_END}))?"
)
CLOCK = rf"(?P<clock>{_CLOCK})(?:{_UNTIL}(?P<end>{_CLOCK}))?(?: ?(?P<offset>{_OFFSET}))?"

# Spaces, dashes and apostrophes as word processors and locales write them.
PLAIN = {"[\u00a0\u202f\u2009\u2007 \t]+": " ", "[\u2212\u2013\u2014\u2011]": "-", "[\u2019\u02bc]": "'"}
PLAIN |= {'[\u200b\u200e\u200f\ufeff]|^\'|^="|"$': ""}


class Kind(Enum):
    """What a cell looks like."""

    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    STAMP = auto()
    TEXT = auto()


_ANY_NUMBER = re.compile(rf"(?:{NUMBER['.']}|{NUMBER[',']})(?:{UNIT_SUFFIX})?", re.ASCII)
_STAMP, _CLOCK_ALONE = re.compile(STAMP, re.ASCII), re.compile(CLOCK, re.ASCII)
_PLAIN = [(re.compile(pattern), plain) for pattern, plain in PLAIN.items()]


def kind_of(cell: str) -> Kind:
    """Classify one cell. A mark for a missing value counts as empty."""
    if cell.isascii() and cell.replace(".", "", 1).isdigit():
        return Kind.NUMBER
    for pattern, plain in _PLAIN:
        cell = pattern.sub(plain, cell)
    cell = cell.strip().lower()
    if cell in NO_VALUE:
        return Kind.EMPTY
    if _ANY_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if stamp := _STAMP.fullmatch(cell):
        return Kind.STAMP if stamp["clock"] else Kind.DATE
    return Kind.CLOCK if _CLOCK_ALONE.fullmatch(cell) else Kind.TEXT
