"""Which of a recording's channels are the three voltages, and whether they are measured between phases."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hdt_pp.checks import is_index
from hdt_pp.errors import InputError, suggestion
from hdt_pp.files.comtrade_reader import Channel

# Phases as they are numbered, lettered R, S, T, or written in Cyrillic.
_LETTERS = str.maketrans("123RST\u0410\u0412\u0421", "ABCABCABC")
_NAMED_PHASE = re.compile(
    r"(?:^|[^A-Z])[UV][ _]?"
    r"([ABC](?:[-_]?[ABC])?|[RST](?:[-_]?[RST])?|L?[123](?:[-_]?L?[123])?(?!\d)|[NE0])(?:[-_]?[NE])?(?![A-Z])"
)
_PHASES, _LINES = ["A", "B", "C"], ["AB", "BC", "CA"]
_MOST_LISTED, _FIRST_SAMPLES = 24, 32
_LIVE_SHARE = 0.05  # of the largest voltage; a spare or dead input shows noise below that


def phase_of(channel: Channel) -> str:
    """Such as "A", "AB" or "N", by its phase field or else by its name. Empty if neither tells."""
    named = _NAMED_PHASE.search(str(channel.name).upper())
    by_field, by_name = (
        re.sub(r"[-_ L]", "", text).translate(_LETTERS)
        for text in (channel.phase.upper(), named[1] if named else "")
    )
    if re.fullmatch("[ABC][NEG]", by_field):
        return by_field[0]
    found = by_name if not by_field or (len(by_name) == 2 and by_name[0] == by_field) else by_field
    return "N" if found in ("E", "0") else found


def _listing(channels: Sequence[Channel]) -> str:
    shown = ", ".join(f"{channel.number} {channel.name!r}" for channel in channels[:_MOST_LISTED])
    return (shown or "none") + f" and {len(channels) - _MOST_LISTED} more" * (len(channels) > _MOST_LISTED)


def _guess(channels: Sequence[Channel], values: np.ndarray, place: str) -> list[int]:
    names = [channel.name for channel in channels]
    if all(f"v_grid_{phase}" in names for phase in "abc"):
        return [names.index(f"v_grid_{phase}") for phase in "abc"]
    voltages = [k for k, channel in enumerate(channels) if channel.is_voltage]
    if len(voltages) == 3:
        return voltages
    threes = [voltages[k : k + 3] for k in range(len(voltages) - 2)]
    sets = [three for three in threes if [phase_of(channels[k]) for k in three] in (_PHASES, _LINES)]
    others = [k for k in voltages if not any(k in three for three in sets)]
    if len(sets) == 1 and all(phase_of(channels[k]) == "N" for k in others):
        return sets[0]
    if sets and values.dtype.kind == "f" and len(values):
        size = np.abs(np.nan_to_num(values))
        live = (
            size[:_FIRST_SAMPLES].max(axis=0)
            > _LIVE_SHARE * np.percentile(size[:, voltages], 99, axis=0).max()
        )
        sets = [three for three in sets if live[three].all()]
        if not sets:
            raise InputError(
                f"{place}: no three phases are live at its start, and a replay begins from the normal "
                f"voltage. Give a recording that begins before the event. Its voltages are: "
                f"{_listing([channels[k] for k in voltages])}."
            )
    offers = "; ".join(
        f"channels={[channels[k].number for k in three]} for {', '.join(str(names[k]) for k in three)}"
        for three in sets[:_MOST_LISTED]
    )
    listed = offers or _listing([channels[k] for k in voltages] or channels)
    raise InputError(
        f"{place} has {len(voltages)} channels that could be voltages. Name phases a, b and c in `channels`, "
        f"by name or number: {listed}."
    )


def _find(channels: Sequence[Channel], wanted: Any, place: str) -> int:
    found = [k for k, channel in enumerate(channels) if wanted == channel.name]
    if not found and isinstance(wanted, str):
        found = [k for k, channel in enumerate(channels) if wanted == channel.latin_name]
    if not found and is_index(wanted):
        found = [k for k, channel in enumerate(channels) if wanted == channel.number]
    if len(found) > 1:
        same = _listing([channels[k] for k in found])
        raise InputError(f"{place} has {len(found)} channels {wanted!r}. Give the number of one: {same}.")
    if not found:
        hint = suggestion(wanted, [channel.name for channel in channels])
        raise InputError(
            f"{place} has no channel {wanted!r}. {hint + ' ' if hint.endswith('?') else ''}"
            f"Its voltages are: {_listing([c for c in channels if c.is_voltage] or channels)}."
        )
    return found[0]


def choose(channels: Sequence[Channel], values: np.ndarray, wanted: Any, place: str) -> list[int]:
    """The positions of phases a, b and c."""
    if wanted is None:
        return _guess(channels, values, place)
    listed = isinstance(wanted, Sequence) and not isinstance(wanted, str)
    chosen = [_find(channels, one, place) for one in wanted] if listed else []
    if not len(chosen) == len(set(chosen)) == 3:
        raise InputError(
            f"Replay, argument 'channels', is {wanted!r}. Name three, phases a, b and c, of: "
            f"{_listing([c for c in channels if c.is_voltage] or channels)}."
        )
    return chosen


def to_phase_voltages(chosen: Sequence[Channel], line_voltages: bool | None, place: str) -> np.ndarray:
    """The matrix from the three channels to the phase voltages.

    Line voltages hold no zero sequence, so v_a = (v_ab - v_ca) / 3.
    """
    phases = [phase_of(channel) for channel in chosen]
    between = [bool(re.fullmatch("AB|BA|BC|CB|CA|AC", phase)) for phase in phases]
    # U21, U22, U23 are the phases of a second bus, and V_ac_a, V_ac_b, V_ac_c no line voltages either.
    numbered = len(set(phases)) == 1 or any(phase in ("AA", "BB", "CC") for phase in phases)
    if line_voltages is False or not (line_voltages or (any(between) and not numbered)):
        return np.eye(3)
    if not (line_voltages or all(between)):
        raise InputError(
            f"{place}: of {_listing(chosen)}, some are line voltages and some are not. Name three of one "
            "kind in `channels`, or give line_voltages=True or False."
        )
    pairs = phases if all(between) and not numbered else _LINES
    if len({frozenset(pair) for pair in pairs}) < 3:
        raise InputError(f"{place}: {_listing(chosen)} repeat a pair of phases. Name ab, bc and ca.")
    return np.array([[(pair[0] == phase) - (pair[1] == phase) for pair in pairs] for phase in _PHASES]) / 3
