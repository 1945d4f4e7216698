"""A design's data sheet and charts as one HTML page that needs no network."""

import html

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from hdt_pp.design.linear import decibel
from hdt_pp.design.sheet import Bode, Chart, Curves, Design, Nyquist, Surface
from hdt_pp.figures.style import COLOURS, styled

_NYQUIST_REACH = 3.0  # the first view; loci of integrators and resonators run far beyond it


def _curves(chart: Curves) -> go.Figure:
    mode = "markers" if chart.points else "lines"
    figure = go.Figure([go.Scatter(x=x, y=y, name=name, mode=mode) for name, (x, y) in chart.curves.items()])
    figure.update_xaxes(title=chart.x_label, type="log" if chart.log_x else "linear")
    return figure.update_yaxes(title=chart.y_label)


def _bode(chart: Bode) -> go.Figure:
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05)
    for k, (name, response) in enumerate(chart.responses.items()):
        colour = COLOURS[k % len(COLOURS)]
        common = {"x": chart.f_hz, "name": name, "legendgroup": name, "line_color": colour, "mode": "lines"}
        figure.add_scatter(y=decibel(response), row=1, col=1, **common)
        figure.add_scatter(y=np.angle(response, deg=True), row=2, col=1, showlegend=False, **common)
    figure.update_xaxes(type="log").update_xaxes(title="Frequency [Hz]", row=2)
    return figure.update_yaxes(title="Gain [dB]", row=1).update_yaxes(title="Phase [deg]", dtick=90, row=2)


def _broken_at_poles(locus: np.ndarray) -> np.ndarray:
    """With a gap where it passes a resonator's pole, since a chord there would cross the plane."""
    sizes = np.abs(locus)
    jumps = (np.abs(np.diff(locus)) > np.maximum(sizes[1:], sizes[:-1])) & (sizes[1:] + sizes[:-1] > 1)
    return np.insert(locus.astype(complex), np.flatnonzero(jumps) + 1, complex(np.nan, np.nan))


def _nyquist(chart: Nyquist) -> go.Figure:
    loci = {name: _broken_at_poles(locus) for name, locus in chart.loci.items()}
    figure = go.Figure([go.Scatter(x=z.real, y=z.imag, name=name, mode="lines") for name, z in loci.items()])
    figure.add_scatter(x=[-1], y=[0], name="-1", mode="markers", marker={"symbol": "x", "color": "black"})
    figure.add_shape(type="circle", x0=-1, y0=-1, x1=1, y1=1, line={"dash": "dot", "width": 1})
    reach = [-_NYQUIST_REACH, _NYQUIST_REACH]
    figure.update_xaxes(title="Real part", range=reach, constrain="domain")
    return figure.update_yaxes(title="Imaginary part", range=reach, scaleanchor="x")


def _surface(chart: Surface) -> go.Figure:
    titles = {"xaxis_title": chart.x_label, "yaxis_title": chart.y_label, "zaxis_title": chart.z_label}
    view = {"camera": {"eye": {"x": 1.6, "y": 1.6, "z": 1.2}, "center": {"z": -0.2}}}
    return go.Figure(go.Surface(x=chart.x, y=chart.y, z=chart.z)).update_layout(scene=titles | view)


def draw(chart: Chart) -> go.Figure:
    """The plotly figure of a chart."""
    match chart:
        case Curves():
            figure = _curves(chart)
        case Bode():
            figure = _bode(chart)
        case Nyquist():
            figure = _nyquist(chart)
        case Surface():
            figure = _surface(chart)
    return styled(figure, chart.title).update_layout(height=560)


def design_page(title: str, design: Design) -> str:
    """The page, with plotly's script embedded once."""
    charts = "\n".join(
        draw(chart).to_html(
            {"displaylogo": False}, full_html=False, include_plotlyjs=k == 0, div_id=f"chart-{k}"
        )
        for k, chart in enumerate(design.charts())
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n'
        '<head><meta charset="utf-8"><link rel="icon" href="data:,">'
        f"<title>{html.escape(title)}</title></head>\n"
        '<body style="font-family: sans-serif; max-width: 60rem; margin: auto">\n'
        f"<h1>{html.escape(title)}</h1>\n{charts}\n<h2>Data sheet</h2>\n"
        f'<pre style="white-space: pre-wrap">{html.escape(str(design))}</pre>\n</body>\n</html>\n'
    )
