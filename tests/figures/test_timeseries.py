import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from hdt_pp.figures.positions import branches, bus_positions
from hdt_pp.figures.timeseries import KINDS

PEAK = 4321  # the step in which the load peaks


def feeder(name="Mill"):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv, name=n) for kv, n in ((20, "Grid"), (0.4, "Busbar"), (0.4, name))]
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer(net, buses[0], buses[1], "0.4 MVA 20/0.4 kV")
    pp.create_line(net, buses[1], buses[2], 0.5, "NAYY 4x150 SE", name=name)
    pp.create_load(net, buses[2], 0.05)
    hp.create_hdt(net, 0, name=name)
    return net


def year(steps=8760, peak_mw=0.19):
    load = 0.05 + 0.02 * np.sin(np.arange(steps))
    load[PEAK % steps] = peak_mw
    return {("load", "p_mw"): pd.DataFrame({0: load}, pd.date_range("2025-01-01", periods=steps, freq="h"))}


@pytest.fixture(scope="module")
def net():
    return feeder()


@pytest.fixture(scope="module")
def result(net):
    return hp.run_timeseries(net, year())


def trace(figure, name):
    return next(item for item in figure.data if item.name == name and item.hoverinfo != "skip")


def test_a_thinned_year_shows_the_worst_step_at_its_time(net, result):
    alone = copy.deepcopy(net)
    alone.load.p_mw = 0.19
    hp.runpp(alone)
    lowest = trace(result.plot(), "Lowest bus")
    assert len(lowest.y) <= 3000
    assert min(lowest.y) == pytest.approx(alone.res_bus.vm_pu.min(), abs=1e-6)
    assert pd.Timestamp(lowest.x[np.argmin(lowest.y)]) == result.times[PEAK]
    for kind in ("loading", "duration"):
        worst = max(trace(result.plot(kind), "Worst line").y)
        assert worst == pytest.approx(alone.res_line.loading_percent[0], abs=1e-4)
    assert max(result.plot("devices").data[0].y) == pytest.approx(alone.res_hdt.capf_mw[0], abs=1e-6)


def test_a_duration_curve_gives_the_share_of_steps_at_or_above(result):
    curve, values = trace(result.plot("duration"), "Worst line"), result.steps.max_line_loading_percent
    shares = [100 * (values >= y - 1e-6).mean() for y in curve.y]
    assert curve.x == pytest.approx(shares, abs=0.1)


def test_the_map_marks_violations_and_devices(net, result):
    figure = result.plot("map", net)
    outside = trace(figure, "Bus outside its band")
    assert outside.marker.color == pytest.approx([result.buses.vm_min_pu[2]], abs=1e-4)
    assert outside.hovertext[0].startswith("bus 2 (Mill)")
    assert trace(figure, "Overloaded").hovertext[0].startswith("line 0 (Mill)")
    busbar = trace(figure, "Bus").hovertext.index("bus 1 (Busbar): 1.0000 to 1.0000 pu")
    assert trace(figure, "HDT").x[0] == trace(figure, "Bus").x[busbar]


def test_every_figure_draws_beside_a_baseline_and_with_a_failed_step(net):
    profiles = {("load", "p_mw"): pd.DataFrame({0: [0.05, 50.0, 0.06]}, ["a", "b", "c"])}
    failed = hp.run_timeseries(net, profiles, step_minutes=15)
    assert all(failed.plot(kind, net, baseline=failed).data for kind in KINDS)
    assert trace(failed.plot(), "Lowest bus").y[1] is None


@pytest.mark.parametrize("kind", ["voltage", "loading", "duration"])
def test_limits_lie_on_axes_that_have_curves(result, kind):
    figure = result.plot(kind)
    used = {(f"{item.xaxis or 'x'} domain", item.yaxis or "y") for item in figure.data}
    assert {(shape.xref, shape.yref) for shape in figure.layout.shapes} == used


def test_many_devices_are_drawn_as_their_envelope():
    net = feeder()
    for k in range(7):
        hp.create_statcom(net, 2, 0.01, control="q", q_set_mvar=k / 1000)
    figure = hp.run_timeseries(net, year(3, 0.05)).plot("devices")
    assert max(trace(figure, "statcom: highest").y) == pytest.approx(0.006)
    assert max(trace(figure, "statcom: lowest").y) == pytest.approx(0.0)


def test_what_cannot_be_drawn_is_refused(net, result):
    with pytest.raises(hp.InputError, match="Did you mean 'voltage'"):
        result.plot("voltages")
    with pytest.raises(hp.InputError, match=r'plot\("map", net\)'):
        result.plot("map")
    with pytest.raises(hp.InputError, match="not those of this result"):
        result.plot("map", binary_tree(4))
    with pytest.raises(hp.InputError, match="record"):
        hp.run_timeseries(net, year(3), record=()).plot("devices")


def binary_tree(count, **coordinates):
    net = pp.create_empty_network()
    pp.create_buses(net, count, 0.4, **coordinates)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, np.arange(count - 1) // 2, np.arange(1, count), 0.1, "NAYY 4x150 SE")
    return net


@pytest.mark.parametrize(("count", "meshed", "islands"), [(30, False, 0), (30, True, 0), (200, True, 2)])
def test_buses_without_coordinates_get_places_of_their_own(count, meshed, islands):
    net = binary_tree(count)
    pp.create_switch(net, 5, 20, "b", closed=meshed)
    for _ in range(islands):
        pp.create_bus(net, 1.0)
    places, geographic = bus_positions(net, branches(net))
    assert not geographic
    assert places.notna().all()
    assert len(np.unique(places.to_numpy().round(6))) == len(net.bus)


def test_a_new_bus_without_coordinates_joins_its_neighbour():
    net, bus = binary_tree(4, geodata=[(0, 0), (1, 0), (0, 1), (2, 0)]), 3
    hp.insert_dvr(net, pp.create_load(net, bus, 0.01), 0.1)
    places, geographic = bus_positions(net, branches(net))
    assert geographic
    assert places[net.load.bus[0]] == places[bus]
