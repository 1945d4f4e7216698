"""Solved cases, linearised in the series voltages of some lines.

A line's voltage is written u * axis, where the unit phasor `axis` is the direction in which the modules'
active power grows. So Re u is bounded by that power, and |u| by the modules' voltage. Other lines'
voltages turn that axis. A DPFC at its power limit turns with it, and is linearised as doing so.
"""

from typing import NamedTuple

import numpy as np

from hdt_pp.devices.dpfc.table import THIRD_HARMONIC_SHARE
from hdt_pp.devices.parts import TINY
from hdt_pp.placement.ac import AcModel, Readings
from hdt_pp.placement.dispatch import Regions
from hdt_pp.placement.overloads import Ceilings

# A line counts for a limit if it moves that by so many points per pu. For a limit that hardly any line
# moves, and that is only to be kept, a share of the best line's effect is enough.
_LEAST_SLOPE, _LEAST_SHARE = 2.5, 0.02
_TOUCH = 1e-6  # share of a region's radius within which a voltage is on its border
_TIGHT = 0.5  # points below its ceiling, from where the third harmonic on a line matters


class Linear(NamedTuple):
    """One case. A probe reads the magnitude of value + Re(conj(slope) @ u) + by_transfer * the transfer.

    That phasor is real at the point of linearisation.
    """

    probes: np.ndarray
    phase: np.ndarray  # of the branch's current there, against its bus's voltage
    value: np.ndarray
    slope: np.ndarray  # [probe, real or imaginary part, line]
    by_transfer: np.ndarray
    axis: np.ndarray
    module: Regions  # of one module
    present: np.ndarray  # u at the point of linearisation
    edge: np.ndarray  # 1 or -1 where that is at the most or the least active power, else 0

    def set_points(self, voltage: np.ndarray, lines: np.ndarray | slice, regions: Regions) -> np.ndarray:
        """What to command of these lines, whose modules have the `regions`, for the voltages u."""
        stays = _edge(voltage, regions) * self.edge[lines] > 0
        return _pressed(voltage, self.edge[lines] * stays, regions) * self.axis[lines]


class Lines(NamedTuple):
    """The lines to linearise for."""

    branches: np.ndarray
    module: np.ndarray  # the record of a DPFC with one module
    counts: np.ndarray  # of working modules; the lines that have some are the model's new DPFCs


def module_powers(module: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One module's least and most active power, and its loss, at this current, as in the DPFC's law."""
    loss = module["sn_series"] * (
        module["no_load_loss"] + module["load_loss"] * (current / module["i_series"]) ** 2
    )
    fed = THIRD_HARMONIC_SHARE * module["dpfc"]["i_line"] * module["dpfc"]["v_3h"] * (module["sn_shunt"] > 0)
    lacking = np.maximum(loss - fed, TINY)
    harvest = lacking * np.minimum(1, current * module["max_series"] / (2 * lacking)) ** 2
    most = np.minimum(module["dpfc"]["max_series_mw"], np.where(loss > fed, -harvest, fed - loss))
    return np.minimum(np.maximum(-module["dpfc"]["max_series_mw"], -fed - loss), most), most, loss


def _edge(voltage: np.ndarray, regions: Regions) -> np.ndarray:
    touch = _TOUCH * regions.radius
    at_high = (voltage.real >= regions.high - touch) & (regions.high < regions.radius)
    return np.where(
        at_high, 1, -1 * ((voltage.real <= regions.low + touch) & (regions.low > -regions.radius))
    )


def _pressed(voltage: np.ndarray, edge: np.ndarray, regions: Regions) -> np.ndarray:
    """A set point beyond the edge, so that the modules stay at their power limit as the current turns."""
    in_corner = (np.abs(voltage) >= (1 - _TOUCH) * regions.radius) & (edge != 0)
    return voltage * (1 + 0.1 * in_corner) + edge * (0.2 * np.abs(voltage.imag) + 0.01 * regions.radius)


def _best_along(
    module: np.ndarray,
    gradient: np.ndarray,
    unfed: np.ndarray,
    slope: np.ndarray,
    count: np.ndarray,
    percent: np.ndarray,
) -> np.ndarray:
    """The Re u = a per module that relieves the modules' own line most, given the third harmonic it needs.

    With the radius r, the loading changes by count * (Re slope * a + |Im slope| * a^2 / 2r), and the third
    harmonic of h * (a - unfed) percent adds half its square over the loading.
    """
    heating = (100 * np.abs(gradient) / (module["dpfc"]["v_3h"] * module["dpfc"]["i_line"])) ** 2 / percent
    return (heating * unfed - count * slope.real) / (
        heating + count * np.abs(slope.imag) / module["max_series"] + TINY
    )


def linearise(
    model: AcModel,
    readings: Readings,
    ceilings: Ceilings,
    watched: np.ndarray,
    lines: Lines,
    transfer_mw: float,
) -> dict[int, Linear]:
    """By lane, the cases of the model's block that have `watched` [case, probe] probes."""
    counts = watched.sum(axis=1)
    lane, probe = np.nonzero(watched)
    row = np.arange(len(lane)) - (np.cumsum(counts) - counts)[lane]
    probes = np.full((len(watched), counts.max()), -1)
    probes[lane, row] = probe

    # With I = I_0 + y_loop e, the power Re(e conj(I)) is Re(e conj(gradient)) - Re(y_loop) |e|^2.
    current, equipped = model.currents(lines.branches), lines.counts > 0
    series, y_loop = np.zeros_like(current), np.zeros_like(current)
    series[:, equipped], y_loop[:, equipped] = readings.series, model.new_devices("y_loop")
    gradient = current + y_loop.conj() * series
    steepness, radius = np.maximum(np.abs(gradient), TINY), lines.module["max_series"]
    axis = np.where(steepness > TINY, gradient / steepness, 1.0)
    present, curved = series * axis.conj(), y_loop.real * np.abs(series) ** 2 / np.maximum(lines.counts, 1)
    least, most, loss = module_powers(lines.module, np.abs(current))
    low, high, unfed = (
        np.clip((power + curved) / steepness, -radius, radius) for power in (least, most, -loss)
    )
    regions = Regions(radius, low, high).times(lines.counts)
    edge = _edge(present, regions)
    set_points = (_pressed(present * np.where(edge, 1, 0.999), edge, regions) * axis)[:, equipped]
    slope, by_transfer = model.slopes(probes, lines.branches, current, set_points)
    slope = slope[lane, row] * axis.conj()[lane, None]
    usable = ~model.cases.topology.is_radial(lines.branches, model.cases.outage_of(model.numbers)[:, None])

    strength, meter = np.abs(slope).max(axis=1) * usable[lane], probe // 2
    by_share = np.where(
        ceilings.targeted[lane, meter], np.inf, _LEAST_SHARE * strength.max(axis=1, initial=0)
    )
    slope *= (strength > np.minimum(_LEAST_SLOPE, by_share)[:, None])[:, None]
    reading, by_transfer = readings.probes.reshape(len(watched), -1)[lane, probe], by_transfer[lane, row]
    moved = np.einsum("rpk,rk->rp", slope.view(float), present.view(float)[lane]) @ [1, 1j]
    value = reading - moved - by_transfer * transfer_mw
    branch = np.minimum(meter, readings.power.shape[1] - 1)
    phase = np.exp(-1j * np.angle(readings.power[lane, branch]) * (meter == branch))

    line_of_meter = np.full(ceilings.percent.shape[1], -1)
    line_of_meter[lines.branches] = np.where(lines.module["sn_shunt"] > 0, np.arange(len(lines.branches)), -1)
    excess = reading - ceilings.percent[lane, meter]
    (own,) = np.nonzero((line_of_meter[meter] >= 0) & ((excess > -_TIGHT) | ceilings.targeted[lane, meter]))
    own = own[np.argsort(reading[own])]  # so that a line's worse end decides
    at, k = lane[own], line_of_meter[meter[own]]
    needed = excess[own] / np.maximum(np.abs(slope[own, 0, k]) * lines.module["max_series"][k], TINY)
    count = np.where(equipped[k], lines.counts[k], np.maximum(needed, 1))
    best = _best_along(lines.module[k], gradient[at, k], unfed[at, k], slope[own, 0, k], count, reading[own])
    best, free = (np.clip(along, low[at, k], high[at, k]) for along in (best, unfed[at, k]))
    narrowed = np.minimum(best, free), np.maximum(best, free)
    edge[at, k] *= np.where(edge[at, k] > 0, narrowed[1] == high[at, k], narrowed[0] == low[at, k])
    low[at, k], high[at, k] = narrowed

    radius, bounds = radius * usable, np.concatenate([[0], np.cumsum(counts)])
    low, high = low * usable, high * usable
    return {
        int(case): Linear(
            probe[rows],
            phase[rows],
            value[rows],
            slope[rows],
            by_transfer[rows],
            axis[case],
            Regions(radius[case], low[case], high[case]),
            present[case],
            edge[case],
        )
        for case in np.flatnonzero(counts)
        for rows in [slice(bounds[case], bounds[case + 1])]
    }
