"""The options that settle what a profile file leaves open. Study files take the same ones."""

import codecs
import zoneinfo
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from hdt_pp.errors import InputError, suggestion
from hdt_pp.files.profiles.units import UNITS, unit_named
from hdt_pp.limits import MAX_FILE_BYTES, MIN_STEP_MINUTES

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": ""}


class ReadOptions(BaseModel):
    """Every option is None, or its mildest value, until the user sets it. See `read_profiles`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ",", " ", "'"] | None = None
    sheet: str | None = None
    header: bool | None = None
    first_line: int | None = Field(None, ge=1, le=MAX_FILE_BYTES)
    last_line: int | None = Field(None, ge=1, le=MAX_FILE_BYTES)
    columns: list[str] | None = Field(None, min_length=1)
    time_column: str | None = None
    time_format: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    step_minutes: float | None = Field(None, ge=MIN_STEP_MINUTES, le=527_040)
    unit: str | None = None
    missing: list[str] = []
    gaps: Literal["refuse", "interpolate", "previous", "zero", "skip"] = "refuse"

    @field_validator("columns", "missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @field_validator("stamps", "gaps", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(codecs.lookup(name).name)
        except LookupError:
            raise ValueError(f"{name!r} is no text encoding. Examples: utf-8, cp1252, cp1250.") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        if mark is None:
            return None
        mark = _SEPARATOR_NAMES.get(mark.lower(), mark)
        if len(mark) > 1 or mark in ('"', "\r", "\n"):
            raise ValueError('Give one character, or "tab", "space" or "none".')
        return mark

    @field_validator("thousands")
    @classmethod
    def _not_the_decimal_mark(cls, mark: str | None, info: ValidationInfo) -> str | None:
        if mark is not None and mark == info.data.get("decimal"):
            raise ValueError("It must differ from the decimal mark.")
        return mark

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        known = {zone.casefold(): zone for zone in sorted(zoneinfo.available_timezones())}
        if name.strip().casefold() not in known:
            raise ValueError(f"{name!r} is no time zone. {suggestion(name, known.values())}")
        return known[name.strip().casefold()]

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, name: str | None) -> str | None:
        if name is not None and unit_named(name) is None:
            raise ValueError(f"{name!r} is no unit of a profile. {suggestion(name, UNITS)}")
        return None if name is None else unit_named(name)


def checked_options(given: dict[str, Any]) -> ReadOptions:
    """The options of one call, or an `InputError` that names the first wrong one."""
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = fault["loc"][0]
        if fault["type"] == "extra_forbidden":
            remedy = suggestion(name, ReadOptions.model_fields)
            raise InputError(f"read_profiles has no option {name!r}. {remedy}") from None
        reason = fault["msg"].removeprefix("Value error, ")
        raise InputError(f"read_profiles, option {name} = {fault['input']!r}: {reason}") from None
