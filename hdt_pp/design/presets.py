"""The papers' own prototypes, by name."""

import inspect
from collections.abc import Callable
from typing import Any

from hdt_pp.checks import one_of
from hdt_pp.design import dpfc, dvr, hdt, statcom
from hdt_pp.errors import InputError, suggestion

DESIGNERS: dict[str, Callable[..., Any]] = {
    "hdt": hdt.design_hdt,
    "dvr": dvr.design_dvr,
    "statcom": statcom.design_statcom,
    "dpfc": dpfc.design_dpfc,
}
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "hdt": hdt.PRESETS,
    "dvr": dvr.PRESETS,
    "statcom": statcom.PRESETS,
    "dpfc": dpfc.PRESETS,
}


def preset(name: str, /, **overrides: Any) -> Any:
    """The design of a paper's prototype. `overrides` are arguments of that device's design function.

    The names are the keys of `PRESETS` in the modules `hdt`, `dvr`, `statcom` and `dpfc`.
    """
    devices = {key: device for device, presets in PRESETS.items() for key in presets}
    one_of(devices, preset=str(name))
    device = devices[name]
    known = inspect.signature(DESIGNERS[device]).parameters
    for key in overrides:
        if key not in known:
            raise InputError(f"design_{device} has no argument {key!r}. {suggestion(key, known)}")
    return DESIGNERS[device](**PRESETS[device][name] | overrides)
