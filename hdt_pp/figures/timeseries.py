"""The figures of a time series, for `result.plot()` and for the report.

They are built as plain dictionaries, which spares the report plotly's slow validation.
"""

from typing import Any

import plotly.graph_objects as go
from pandapower import pandapowerNet

from hdt_pp.errors import InputError, suggestion
from hdt_pp.figures import over_time
from hdt_pp.figures.network_map import network_map
from hdt_pp.figures.style import styled

KINDS = ("voltage", "loading", "duration", "devices", "map")


def plot(
    result: Any, kind: str = "voltage", net: pandapowerNet | None = None, baseline: Any = None
) -> go.Figure:
    """One of the figures named in `KINDS`. `baseline` is another result, drawn behind for comparison."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"There is no figure {kind!r}. {suggestion(kind, KINDS)}")
    if net is not None and not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Pass the pandapower net of this result.")
    if baseline is not None and not isinstance(baseline, type(result)):
        raise InputError(f"baseline is a {type(baseline).__name__}. Pass a result of hp.run_timeseries.")
    if kind == "map":
        if net is None:
            raise InputError('A result does not hold its network. Call result.plot("map", net).')
        spec = network_map(net, result)
    elif kind == "devices":
        spec = over_time.devices(result, net)
        if not spec["data"]:
            raise InputError(
                "This result holds no device's results by step. Add a device, and leave `record` at None."
            )
    else:
        spec = getattr(over_time, kind)(result, baseline)
    return styled(go.Figure(spec))
