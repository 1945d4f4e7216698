"""Hands the faults that phasors cannot decide to the switching simulator."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import HdtError
from hdt_pp.handoff.events.basic import Device, Sag
from hdt_pp.handoff.events.faults import Fault
from hdt_pp.handoff.recorder import doubts
from hdt_pp.handoff.transient import checked_request, switching_run
from hdt_pp.handoff.wave import Wave
from hdt_pp.planning.dips.screening import Screened
from hdt_pp.quality.ride_through import Curve, Window, margin

_ACTING_PU = 0.01  # devices that change a voltage by less are not worth a switching run
_STORAGE_DOUBT = 1.5  # a need within this factor of the stored energy could go either way
_START_S, _AFTER_S, _SAMPLE_S = 0.04, 0.06, 2e-4


def doubt(without: Screened, helped: Screened, margin_pu: float) -> np.ndarray:
    """[fault, bus], from 0 to 1: where devices leave a bus near the curve, may run empty, or swing."""
    acting = np.maximum(
        *(np.abs(getattr(helped, name) - getattr(without, name)) for name in ("lowest_pu", "highest_pu"))
    )
    distance = np.abs(helped.margin_pu) / max(margin_pu, 1e-12)
    near = np.where((distance < 1) & (acting > _ACTING_PU), 1 - distance, 0.0)
    scarce = (helped.storage_use > 1 / _STORAGE_DOUBT) & (helped.storage_use < _STORAGE_DOUBT)
    return np.maximum(near, (scarce[:, None] & (without.margin_pu < margin_pu)) | ~helped.settled[:, None])


@dataclasses.dataclass(frozen=True)
class HandedOff:
    """One switching run. The arrays are by bus, and NaN if it failed."""

    wave: Wave | None
    lowest_pu: np.ndarray
    highest_pu: np.ndarray
    margin_pu: np.ndarray
    message: str


def hand_off(
    net: pandapowerNet,
    devices: list[Device],
    fault: Fault | Sag,
    buses: pd.Index,
    curve: Curve,
    model: str,
    typical_values: bool,
    options: dict[str, Any],
) -> HandedOff:
    event, duration_s = dataclasses.replace(fault, start_s=_START_S), _START_S + fault.duration_s + _AFTER_S
    request = checked_request(
        "assess_dips", devices, [event], duration_s, model, _SAMPLE_S, None, typical_values
    )
    try:
        wave = switching_run(net, request, options)
    except HdtError as error:
        unknown = np.full(len(buses), np.nan)
        return HandedOff(None, unknown, unknown, unknown, str(error))
    low, high = (wave.bus_voltages(buses, phase) for phase in ("lowest", "highest"))
    window = Window(wave.f_hz, 1.0, is_rms=False)
    margins = [margin(low.index, np.column_stack([low[bus], high[bus]]), curve, window) for bus in buses]
    return HandedOff(
        wave, low.min().to_numpy(), high.max().to_numpy(), np.array(margins), " ".join(doubts(wave))
    )
