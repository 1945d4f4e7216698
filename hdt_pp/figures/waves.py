"""Draws signals, one panel for each quantity."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from plotly import graph_objects as go

from hdt_pp.errors import InputError, suggestion
from hdt_pp.figures import style
from hdt_pp.files.signals import split_phase, unit_of

USUAL = ("v_grid", "v_load", "v_series", "i_grid", "i_load", "v_converter", "v_dc")
COLOURS = {"a": style.BLUE, "b": style.RED, "c": style.GREEN, "": "#333333"}
MOST_POINTS = 4000  # in one trace
PANEL_SHARE = 0.86  # of its part of the height; the rest is the gap


def _panels(columns: Iterable[str], wanted: Iterable[str] | str | None) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for column in columns:
        groups.setdefault(split_phase(column)[0], []).append(column)
    if wanted is None:
        wanted = [name for usual in USUAL for name in groups if name.rpartition(".")[2] == usual]
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    groups |= {column: [column] for column in columns if column not in groups}
    for name in names or [""]:
        if name not in groups:
            raise InputError(f"The wave has no signal {name!r}. {suggestion(name, groups)}")
    return {name: groups[name] for name in names}


def _trace(signal: pd.Series, column: str) -> dict[str, Any]:
    phase, (times, values) = split_phase(column)[1], style.thin(signal.index, signal, MOST_POINTS)
    return {
        "x": 1e3 * times,
        "y": values,
        "name": f"phase {phase}" if phase else column,
        "legendgroup": phase,
        "mode": "lines",
        "line": {"width": 1, "color": COLOURS[phase]},
        "hovertemplate": f"%{{y:.5g}} {unit_of(column)} at %{{x:.3f}} ms<extra>{column}</extra>",
    }


def plot_signals(signals: pd.DataFrame, wanted: Iterable[str] | str | None, title: str) -> go.Figure:
    """The panels share one time axis, below the last."""
    panels, traces, in_legend = _panels(signals.columns, wanted), [], {""}
    layout: dict[str, Any] = {"height": 140 + 150 * len(panels)}
    for row, (name, columns) in enumerate(panels.items()):
        number, bottom = row + 1 if row else "", len(panels) - 1 - row
        for column in columns:
            trace = _trace(signals[column], column)
            traces.append(
                trace | {"yaxis": f"y{number}", "showlegend": trace["legendgroup"] not in in_legend}
            )
            in_legend.add(trace["legendgroup"])
        label = name.replace(".", "<br>") + (f" [{unit}]" if (unit := unit_of(name)) else "")
        domain = [bottom / len(panels), (bottom + PANEL_SHARE) / len(panels)]
        layout[f"yaxis{number}"] = {"title": {"text": label}, "domain": domain}
        layout["xaxis"] = {"title": {"text": "Time [ms]"}, "anchor": f"y{number}"}
    return style.styled(go.Figure(traces, layout), style.plain(title))
