"""Voltages, loadings and the devices' work over the steps, and as duration curves."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.figures import parts
from hdt_pp.figures.parts import LEGEND, Spec
from hdt_pp.figures.style import BLUE, COLOURS, GREEN, ORANGE, PURPLE, plain

_VOLTAGES = {"vm_max_pu": ("Highest bus", ORANGE), "vm_min_pu": ("Lowest bus", BLUE)}
_LOADINGS = {
    "max_line_loading_percent": ("Worst line", GREEN),
    "max_trafo_loading_percent": ("Worst trafo", PURPLE),
}
_BASELINE_COLOUR = "#b9c0c9"
_MOST_BANDS = 3
_MOST_DEVICES = 6
_DURATION_POINTS = 400

# Each panel's title and the result columns that it shows.
_DEVICE_PANELS = {
    "CAPF [MW]": [("hdt", "capf_mw")],
    "Efficiency [%]": [("hdt", "efficiency_percent"), ("dvr", "efficiency_percent")],
    "Series voltage [pu]": [("hdt", "vm_series_pu"), ("dvr", "vm_series_pu"), ("dpfc", "vm_series_pu")],
    "Drawn [Mvar]": [("statcom", "q_mvar")],
    "Line flow [MW]": [("dpfc", "p_mw")],
    "Charge [%]": [("hdt", "soc_percent"), ("dvr", "soc_percent")],
}


def _series(result: Any, baseline: Any, columns: dict[str, tuple[str, str]]) -> list[tuple[Any, Any, Spec]]:
    """For each curve its result, its values and its looks. The baseline's come first, to lie behind."""
    curves: list[tuple[Any, Any, Spec]] = []
    for column in columns if baseline is not None else ():
        if baseline.steps[column].notna().any():
            looks = {"name": "Without devices", "colour": _BASELINE_COLOUR, "legendgroup": "baseline"}
            curves.append((baseline, baseline.steps[column], looks | {"showlegend": not curves}))
    for column, (name, colour) in columns.items():
        if result.steps[column].notna().any():
            curves.append((result, result.steps[column], {"name": name, "colour": colour}))
    return curves


def _voltage_limits(result: Any) -> list[Spec]:
    """The limits of the buses' bands; where there are many, the tightest."""
    shapes = []
    for column, tightest in (("min_vm_pu", np.max), ("max_vm_pu", np.min)):
        values = np.unique(result.buses[column].dropna())
        values = values[(values > 0) & (values < 2)]
        shapes += [
            parts.limit(float(v)) for v in (values if len(values) <= _MOST_BANDS else [tightest(values)])
        ]
    return shapes


def _padded(data: list[Spec], limits: list[Spec]) -> Spec:
    """An axis range with room around the curves and the limits; plotly leaves none around shapes."""
    values = [y for trace in data for y in trace["y"] if y is not None] + [shape["y0"] for shape in limits]
    low, high = min(values, default=0.0), max(values, default=1.0)
    return {"range": [low - 0.06 * (high - low), high + 0.06 * (high - low)]}


def voltage(result: Any, baseline: Any = None) -> Spec:
    """The band in which all bus voltages lie at each step."""
    data = [
        parts.curve(source, values, **looks) for source, values, looks in _series(result, baseline, _VOLTAGES)
    ]
    layout, limits = parts.stacked(["Voltage [pu]"], parts.time_title(result)), _voltage_limits(result)
    layout["yaxis"] |= _padded(data, limits)
    layout |= {"title": {"text": "Voltage band (dashed: limits)"}, "shapes": limits}
    return {"data": data, "layout": {**layout, "legend": LEGEND, "height": 400}}


def loading(result: Any, baseline: Any = None) -> Spec:
    """The highest loading of a line and of a transformer at each step."""
    columns = [column for column in _LOADINGS if result.steps[column].notna().any()]
    layout = parts.stacked([f"{_LOADINGS[column][0]} [%]" for column in columns], parts.time_title(result))
    data, limits = [], [parts.limit(100.0, panel) for panel in range(1, len(columns) + 1)]
    for panel, column in enumerate(columns, 1):
        curves = [
            parts.curve(source, values, **looks)
            | {"yaxis": parts.axis("y", panel), "showlegend": source is not result and panel == 1}
            for source, values, looks in _series(result, baseline, {column: _LOADINGS[column]})
        ]
        layout[parts.axis("yaxis", panel)] |= _padded(curves, limits)
        data += curves
    layout |= {"title": {"text": "Highest loading"}, "shapes": limits, "showlegend": baseline is not None}
    return {"data": data, "layout": {**layout, "legend": LEGEND, "height": 180 + 160 * len(columns)}}


def _duration_curve(values: pd.Series, **looks: Any) -> Spec:
    """The values in falling order. The points crowd toward both ends, where the rare values are."""
    falling = np.sort(values.dropna().to_numpy(dtype=float))[::-1]
    shares = (1 - np.cos(np.linspace(0, np.pi, _DURATION_POINTS))) / 2
    kept = np.unique((shares * (len(falling) - 1)).round().astype(int))
    return parts.line(parts.numbers(100 * (kept + 1) / len(falling), 4), falling[kept], **looks)


def duration(result: Any, baseline: Any = None) -> Spec:
    """For what share of the solved steps each voltage and loading is reached."""
    data = [_duration_curve(values, **looks) for _, values, looks in _series(result, baseline, _VOLTAGES)]
    voltages = len(data)
    for source, values, looks in _series(result, baseline, _LOADINGS):
        data.append(
            _duration_curve(values, **looks | {"showlegend": source is result}, xaxis="x2", yaxis="y2")
        )
    share = {"title": {"text": "Share of steps at or above [%]"}}
    layout = {
        "title": {"text": "Duration curves"},
        "xaxis": {**share, "domain": [0, 0.45]},
        "xaxis2": {**share, "domain": [0.55, 1]},
        "yaxis": {"title": {"text": "Voltage [pu]"}, **_padded(data[:voltages], _voltage_limits(result))},
        "yaxis2": {
            "title": {"text": "Loading [%]"},
            "anchor": "x2",
            **_padded(data[voltages:], [parts.limit(100.0)]),
        },
        "shapes": [*_voltage_limits(result), parts.limit(100.0, 2, "x2")],
    }
    return {"data": data, "layout": {**layout, "legend": LEGEND | {"y": -0.22}, "height": 400}}


def _recorded(result: Any, table: str, column: str) -> pd.DataFrame:
    """The column's results for the devices that have any."""
    key = (f"res_{table}", column)
    return result[key].dropna(axis=1, how="all") if key in result else pd.DataFrame()


def devices(result: Any, net: pandapowerNet | None = None) -> Spec:
    """CAPF, efficiency and the like. Of a kind with many devices, the highest and the lowest at each step."""
    data, titles = [], []
    colours: dict[str, str] = {}
    for title, columns in _DEVICE_PANELS.items():
        curves = []
        for table, column in columns:
            frame = _recorded(result, table, column)
            if len(frame.columns) > _MOST_DEVICES:
                curves += [(f"{table}: highest", frame.max(axis=1)), (f"{table}: lowest", frame.min(axis=1))]
            else:
                curves += [(parts.element_name(net, table, index), frame[index]) for index in frame]
        if curves:
            titles.append(title)
        for name, values in curves:
            looks = {
                "showlegend": name not in colours,
                "legendgroup": plain(name),
                "yaxis": parts.axis("y", len(titles)),
            }
            colour = colours.setdefault(name, COLOURS[len(colours) % len(COLOURS)])
            data.append(parts.curve(result, values, plain(name), colour, parts.POINTS // 2, **looks))
    height = 160 + 150 * len(titles)
    layout = {"title": {"text": "What the devices do"}, "height": height, "showlegend": True}
    legend = LEGEND | {"y": -55 / (height - 120)}
    return {
        "data": data,
        "layout": {**layout, **parts.stacked(titles, parts.time_title(result)), "legend": legend},
    }
