"""What feeds the DVR's cells, averaged: a multi-pulse rectifier, or storage with its charger.

Either draws a balanced current in phase with the supply. Both converters' losses are taken from the cells.
"""

import math
from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.switching.cascade.cells import RUNNING, draw_losses, surplus_j
from hdt_pp.switching.cascade.window import slide

J_PER_MWH = 3.6e9
WINDOW_CYCLES, _CHARGER_CYCLES = 0.25, 1.0  # time constants of the storage's last energy, and of the charger
_CEILING_PU, _CEILING_BAND_PU = 1.25, 0.1  # of a cell's voltage; above it the cells absorb less and less
_RECTIFIER_OVERLOAD = 3.0  # its transformer's leakage allows no more


@inner_kernel
def power_window(s: Any, arm: int, sharing: int) -> tuple[float, float]:
    """The least and the most power for a phase, when `sharing` phases are at work."""
    d, cells = s.device, s.cells
    if d.storage_mwh > 0.0:
        taken = parts.sustained_power(d, d.storage_mwh - s.reserve_mwh)
        given = max(parts.sustained_power(d, s.reserve_mwh) - d.pl_mw, 0.0)
        return -(taken + d.pl_mw) * 3 / sharing, given * 3 / sharing
    above = cells.total_v[arm] / (cells.count * cells.volt) - _CEILING_PU
    return -d.pl_mw * parts.clip(1.0 - above / _CEILING_BAND_PU, 0.0, 1.0), math.inf


@inner_kernel
def _rectify(p: Any, s: Any, v_cell: Any, feed_a: Any) -> float:
    """Feed each cell through diodes from the rectified supply, and return the current drawn.

    That voltage falls with the supply at once. It rises again no faster than the rated power recharges the
    cells.
    """
    d, cells = s.device, s.cells
    full_v = cells.volt * parts.magnitude(s.supply)
    level = max(s.rectified_v, cells.lowest_v, 0.01 * cells.volt)
    fastest = 1e6 * d.sn_shunt * p.sample_s / (3 * cells.count * cells.farad * level)
    s.rectified_v = min(full_v, level + min(p.recharging * (full_v - level), fastest))
    most_a, power_w = _RECTIFIER_OVERLOAD * 1e6 * d.i_shunt / (3 * cells.count * cells.volt), 0.0
    for arm in range(3):
        for cell in range(cells.count):
            current = parts.clip(p.feed_siemens * (s.rectified_v - v_cell[arm, cell]), 0.0, most_a)
            feed_a[arm, cell] += current
            power_w += current * v_cell[arm, cell]
    return 1e-6 * power_w * cells.volt / full_v if power_w > 0.0 else 0.0


@inner_kernel
def _discharge(t: float, p: Any, s: Any, v_cell: Any, feed_a: Any) -> None:
    """Hold each cell's voltage from the storage, as far as it is neither empty nor full."""
    d, cells = s.device, s.cells
    total_v = cells.total_v[0] + cells.total_v[1] + cells.total_v[2]
    wanted_w = p.feed_siemens * (
        cells.volt * total_v - cells.squares[0] - cells.squares[1] - cells.squares[2]
    )
    charger_w, mwh_per_w = 1e6 * s.shunt.mean.real * parts.magnitude(s.supply), p.sample_s / J_PER_MWH
    unbounded = parts.stored_mwh(d) + (charger_w - wanted_w) * mwh_per_w
    energy = parts.clip(unbounded, 0.0, d.storage_mwh)
    offset_a = (unbounded - energy) / mwh_per_w / max(total_v, cells.volt)
    for arm in range(3):
        for cell in range(cells.count):
            feed_a[arm, cell] += p.feed_siemens * (cells.volt - v_cell[arm, cell]) + offset_a
    if t >= 0.0:
        d.soc_percent = 100 * energy / d.storage_mwh
    surplus = surplus_j(cells, 0) + surplus_j(cells, 1) + surplus_j(cells, 2)
    s.reserve_mwh = parts.stored_mwh(d) + surplus / J_PER_MWH


@inner_kernel
def _charger_current(p: Any, s: Any, idle: bool) -> float:
    """An idle DVR draws its losses and recharges. At work it draws only what empty storage cannot give."""
    d, hours = s.device, _CHARGER_CYCLES * p.cycle * p.sample_s / 3600
    charge = -s.reserve_mwh / hours
    if idle:
        charge = max(charge, min(d.charge_mw, (d.storage_mwh - s.reserve_mwh) / hours))
    return parts.clip((d.pl_mw + charge) / max(parts.magnitude(s.supply), parts.MISSED), 0.0, d.i_shunt)


@inner_kernel
def feed_cells(t: float, p: Any, s: Any, idle: bool, v_cell: Any, feed_a: Any) -> float:
    """Set the cells' feeds, and return the magnitude of the shunt current. After a trip all of it stops."""
    running, current = s.cells.trip == RUNNING, 0.0
    draw_losses(s.cells, v_cell, 1e6 * s.device.pl_mw if running else 0.0, feed_a)
    if running and s.device.storage_mwh > 0.0:
        _discharge(t, p, s, v_cell, feed_a)
        current = _charger_current(p, s, idle)
    elif running:
        current = _rectify(p, s, v_cell, feed_a)
    return slide(s.shunt, complex(current)).real
