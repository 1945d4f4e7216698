"""The generators: their range in each step, their costs, and the power that is not dispatched."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import InputError
from hdt_pp.grid.model import GridModel
from hdt_pp.placement.notes import Notes, named
from hdt_pp.timeseries.drivable import POWER_COLUMNS, demand_sign
from hdt_pp.timeseries.inputs import element_powers
from hdt_pp.timeseries.profiles import Key, Profile, column_values

PLACE = 'place_dpfc, objective "savings",'
_TABLES = ("ext_grid", "gen", "sgen")
_CHORDS = 40  # of a quadratic cost, which they miss by 1/6400 of its curvature's share
_Curve = tuple[np.ndarray, np.ndarray]  # powers, and the cost of an hour at each


def _flag(rows: pd.DataFrame, column: str, default: bool) -> np.ndarray:
    return np.array(
        [default if pd.isna(cell) else bool(cell) for cell in rows.get(column, [None] * len(rows))], bool
    )


def _refuse_unsupported(net: pandapowerNet, grid: GridModel) -> None:
    if not len(net.poly_cost) + len(net.pwl_cost):
        raise InputError(
            f"{PLACE} needs costs, and net.poly_cost and net.pwl_cost are empty. Add them with "
            "pp.create_poly_cost or pp.create_pwl_cost, and give each generator min_p_mw and max_p_mw."
        )
    for table in ("load", "storage"):
        flexible = _flag(net[table], "controllable", False) & _flag(net[table], "in_service", True)
        if flexible.any():
            raise InputError(
                f"{PLACE} dispatches generators only, but {named(table, net[table].index[flexible])} is "
                "controllable. Set controllable=False, or model it as an sgen with a negative min_p_mw."
            )
    if "dpfc" in grid.devices and grid.devices["dpfc"].in_service.any():
        raise InputError(
            f"{PLACE} cannot dispatch the DPFCs that the net has already. Take them out of service."
        )
    if grid.options.get("enforce_p_lims"):
        raise InputError(f"{PLACE} keeps min_p_mw and max_p_mw by itself. Drop enforce_p_lims.")


def _cost_rows(net: pandapowerNet) -> dict[tuple[str, int], Any]:
    found: dict[tuple[str, int], Any] = {}
    for row in [*net.poly_cost.itertuples(), *net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples()]:
        if found.setdefault((row.et, int(row.element)), row) is not row:
            raise InputError(f"{PLACE} finds two costs for {row.et} {int(row.element)}. Drop one.")
    return found


def _curve(row: Any, low: float, high: float, label: str) -> _Curve:
    """A row of `poly_cost` or `pwl_cost` between two powers. As in pandapower, the outer pieces go on."""
    if row is None:
        return np.array([low, high]), np.zeros(2)
    if hasattr(row, "points"):
        try:
            start, end, slope = np.array(row.points, float).T
        except (TypeError, ValueError):
            start = end = slope = np.array([np.nan])
        if np.ndim(start) != 1 or not (np.allclose(start[1:], end[:-1]) and (end >= start).all()):
            raise InputError(
                f"{PLACE} cannot read the pwl_cost of {label}. Give [[from_mw, to_mw, price], ...], "
                "each piece starting where the last ends."
            )
        power = np.concatenate([[low], start[1:][(start[1:] > low) & (start[1:] < high)], [high]])
        cost = slope[0] * power + np.maximum(power[:, None] - start[1:], 0) @ np.diff(slope)
        convex = (np.diff(slope) >= -1e-4 * np.abs(slope[1:])).all()
    else:
        power = np.linspace(low, high, 1 + (_CHORDS if row.cp2_eur_per_mw2 and high > low else 1))
        cost = row.cp0_eur + row.cp1_eur_per_mw * power + row.cp2_eur_per_mw2 * power**2
        convex = row.cp2_eur_per_mw2 >= 0
    if not np.isfinite(cost).all():
        raise InputError(f"{PLACE} finds a missing number in the cost of {label}. Fill it in.")
    if not convex:
        raise InputError(
            f"{PLACE} needs marginal costs that do not fall as the output rises, and that of {label} does. "
            "Give it a convex cost, such as its average price."
        )
    return power, cost


class Units:
    """Every supplied ext_grid, gen and sgen. One that is not controllable has no range.

    Attributes:
        low, high: [step, unit], in MW.
        fixed: [step, node], what all other elements feed in.
        owner, start, width, price: The straight pieces of the cost curves, the cheapest first.
    """

    def __init__(
        self, net: pandapowerNet, grid: GridModel, profiles: Mapping[Key, Profile], steps: int, notes: Notes
    ) -> None:
        _refuse_unsupported(net, grid)
        costs = _cost_rows(net)
        self.labels: list[tuple[str, int]] = []
        parts = [self._read(net, grid, profiles, steps, table, costs, notes) for table in _TABLES]
        self.node, self.is_free, self.is_renewable, is_slack, low, high, on = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.low, self.high, self._on = (np.ascontiguousarray(part.T) for part in (low, high, on))
        if is_slack.sum() != 1:
            listed = ", ".join(f"{table} {index}" for table, index in np.array(self.labels)[is_slack])
            raise InputError(
                f"{PLACE} needs one slack, since a load flow cannot dispatch several: {listed}. "
                "Keep one, and make the others gens."
            )
        self.slack = int(is_slack.argmax())
        self.fixed = _fixed_injections(net, grid, profiles, steps)

        # As in pandapower, a static generator that is not controllable costs nothing.
        curves = [
            _curve(
                costs.get(label) if free or label[0] != "sgen" else None, least, most, "{} {}".format(*label)
            )
            for label, free, least, most in zip(
                self.labels, self.is_free, self.low.min(axis=0), self.high.max(axis=0), strict=True
            )
        ]
        self._first_cost = np.array([cost[0] for _, cost in curves])
        owner = np.repeat(np.arange(len(curves)), [len(power) - 1 for power, _ in curves])
        start = np.concatenate([power[:-1] for power, _ in curves])
        width, rise = (np.concatenate([np.diff(curve[part]) for curve in curves]) for part in (0, 1))
        price = rise / np.maximum(width, 1e-12)
        order = np.argsort(price, kind="stable")
        self.owner, self.start, self.width, self.price = (
            part[order] for part in (owner, start, width, price)
        )

    def _read(
        self,
        net: pandapowerNet,
        grid: GridModel,
        profiles: Mapping[Key, Profile],
        steps: int,
        table: str,
        costs: Mapping[tuple[str, int], Any],
        notes: Notes,
    ) -> tuple[np.ndarray, ...]:
        rows, count = net[table], len(net[table])
        node = grid.nodes(rows.bus)
        on = (column_values(grid.net, profiles, (table, "in_service"), 0, steps)[:count] != 0) & (node >= 0)[
            :, None
        ]
        used, is_grid = on.any(axis=1), table == "ext_grid"
        slack = _flag(rows, "slack", is_grid)
        free = slack | _flag(rows, "controllable", table == "gen")
        driven = np.zeros(count, bool)
        for key in profiles.keys() & {(table, "p_mw"), (table, "scaling")}:
            driven |= rows.index.isin(profiles[key].elements)
        given = 0.0 * on if is_grid else element_powers(grid, profiles, (table, "p_mw"), 0, steps)[:count]
        least, most = rows.reindex(columns=["min_p_mw", "max_p_mw"]).to_numpy(float).T
        priced = np.array([(table, index) in costs for index in rows.index], bool)
        scaled = np.nan_to_num(rows.get("scaling", np.ones(count))) != 0
        for wrong, remedy in (
            (~driven & ~np.isfinite(least + most), "has no range for {}. Give min_p_mw and max_p_mw"),
            (least > most, "finds min_p_mw above max_p_mw for {}. Correct them"),
            (~driven & ~scaled, "cannot dispatch {} at a scaling of 0. Set it to 1"),
            (
                ~driven & ~priced & (most > least),
                "has no cost for {}. Add one with pp.create_poly_cost or pp.create_pwl_cost",
            ),
        ):
            if (wrong := wrong & free & used).any():
                other = "." if (wrong & slack).any() else ", or set controllable=False."
                raise InputError(f"{PLACE} {remedy.format(named(table, rows.index[wrong]))}{other}")
        notes.about(
            rows.index[used & ~free & (driven | priced)],
            "The output of {} is neither dispatched nor curtailed. Set controllable=True to allow that.",
            table=table,
        )
        high = np.where(driven[:, None], np.fmin(given, most[:, None]), most[:, None])
        low = np.minimum(np.nan_to_num(least, neginf=0.0)[:, None], high)
        low, high = (np.where(on, np.where(free[:, None], edge, given), 0.0) for edge in (low, high))
        self.labels += [(table, int(index)) for index in rows.index[used]]
        return tuple(part[used] for part in (node, free, free & driven, slack, low, high, on))

    def filled(self, power: np.ndarray) -> np.ndarray:
        """How far these outputs fill each piece."""
        return np.minimum(np.maximum(power[self.owner] - self.start, 0), self.width)

    def cost(self, step: int, power: np.ndarray) -> float:
        """Of one hour."""
        on = self._on[step]
        return float(self._first_cost @ on + (self.price * on[self.owner]) @ self.filled(power))

    def curtailed_mw(self, step: int, power: np.ndarray) -> float:
        return float((self.high[step] - power) @ self.is_renewable)


def _fixed_injections(
    net: pandapowerNet, grid: GridModel, profiles: Mapping[Key, Profile], steps: int
) -> np.ndarray:
    """[step, node]. The model holds the first step, with the generators, which are taken out again."""
    fixed = np.tile(grid.generation - grid.demand.real - grid.y_shunt.real, (steps, 1))
    for table in ("gen", "sgen"):
        own = element_powers(grid, {}, (table, "p_mw"), 0, 1)[: len(net[table]), 0]
        own = own * ~_flag(net[table], "slack", False)
        fixed -= np.bincount(np.maximum(grid.nodes(net[table].bus), 0), own, fixed.shape[1])
    for table in ({table for table, _ in profiles} & POWER_COLUMNS.keys()) - {"sgen"}:
        for column in (name for name in POWER_COLUMNS[table] if name.endswith("_mw")):
            power = demand_sign(table) * element_powers(grid, profiles, (table, column), 0, steps)
            np.subtract.at(fixed.T, grid.nodes(net[table].bus), power - power[:, :1])
    return fixed
