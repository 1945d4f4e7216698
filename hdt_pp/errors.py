"""The exceptions and warnings that hdt_pp raises."""

import difflib
from collections.abc import Iterable
from typing import Any

from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet


class HdtError(Exception):
    """Root of every error that hdt_pp raises."""


class InputError(HdtError, ValueError):
    """The input is wrong or unsupported. The message names the place and the remedy."""


class NotConverged(HdtError, LoadflowNotConverged):
    """The load flow found no solution."""


class HdtWarning(UserWarning):
    """The run goes on, but its results rest on something that the user should know."""


def require_net(net: object) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"The net is a {type(net).__name__}. Pass a pandapower net.")


def suggestion(word: object, known: Iterable[object], cutoff: float = 0.6) -> str:
    """A sentence that offers the nearest known word, or lists the known ones, for an error message."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(str(word).strip().casefold(), folded, n=1, cutoff=cutoff)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


class Unstable(HdtError):
    """A switching run left all bounds. `wave` holds the waveforms up to `time_s`."""

    def __init__(self, message: str, time_s: float = 0.0, wave: Any = None) -> None:
        super().__init__(message)
        self.time_s, self.wave = time_s, wave
