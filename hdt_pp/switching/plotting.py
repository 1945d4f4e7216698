"""Draws signals, one panel for each quantity."""

import html
from collections.abc import Iterable

import numpy as np
import pandas as pd
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from hdt_pp.errors import InputError, suggestion
from hdt_pp.switching.exchange import split_phase, unit_of

USUAL = ("v_grid", "v_load", "v_series", "i_grid", "i_load", "v_converter", "v_dc")
COLOURS = {"a": "#0072B2", "b": "#D55E00", "c": "#009E73", "": "#444444"}
MOST_POINTS = 4000  # in one trace


def extremes(values: np.ndarray) -> np.ndarray:
    """Few enough positions to draw: the lowest and highest of each stretch, so that no peak is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    firsts = width * np.arange(len(stretches))
    return np.unique(
        np.minimum([firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1)], len(values) - 1)
    )


def plot_signals(signals: pd.DataFrame, wanted: Iterable[str] | str | None, title: str) -> go.Figure:
    groups: dict[str, list[str]] = {}
    for column in signals.columns:
        groups.setdefault(split_phase(column)[0], []).append(column)
    if wanted is None:
        wanted = [name for usual in USUAL for name in groups if name.rpartition(".")[2] == usual]
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    groups |= {column: [column] for column in signals.columns if column not in groups}
    for name in names or [None]:
        if name not in groups:
            raise InputError(f"The wave has no signal {name!r}. {suggestion(name, groups)}")
    figure = make_subplots(len(names), 1, shared_xaxes=True, vertical_spacing=0.15 / len(names))
    in_legend = {""}
    for row, name in enumerate(names, 1):
        for column in groups[name]:
            phase, kept = split_phase(column)[1], signals[column].iloc[extremes(signals[column].to_numpy())]
            line = go.Scatter(
                x=1e3 * kept.index.to_numpy(),
                y=kept.to_numpy(),
                name=f"phase {phase}" if phase else column,
                legendgroup=phase,
                showlegend=phase not in in_legend,
                mode="lines",
                line={"width": 1, "color": COLOURS[phase]},
                hovertemplate=f"%{{y:.5g}} {unit_of(column)} at %{{x:.3f}} ms<extra>{column}</extra>",
            )
            figure.add_trace(line, row, 1)
            in_legend.add(phase)
        label = name.replace(".", "<br>") + (f" [{unit}]" if (unit := unit_of(name)) else "")
        figure.update_yaxes(title_text=label, row=row, col=1)
    figure.update_xaxes(title_text="Time [ms]", row=len(names), col=1)
    return figure.update_layout(
        title=html.escape(title), height=140 + 150 * len(names), template="plotly_white"
    )
