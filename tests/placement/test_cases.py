"""The pieces under the optimiser: AC with outages, slopes, topology and the dispatch."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import hdt_pp as hp
from hdt_pp.grid.model import build_model
from hdt_pp.grid.topology import Topology
from hdt_pp.placement.cases import Cases
from hdt_pp.placement.dispatch import Regions, dispatch
from hdt_pp.placement.grounding import winding_path
from hdt_pp.placement.overloads import Limits, Overloads
from hdt_pp.placement.sites import Sites
from hdt_pp.placement.steering import Design, Steering
from tests.nets import bundled
from tests.placement.grids import grid, random_grid
from tests.placement.references import loadings


def with_spurs_and_devices():
    net = random_grid(3)
    first, second, low, third = pp.create_buses(net, 4, [110, 110, 20, 10])
    for ends in ((3, first), (second, first)):
        pp.create_line_from_parameters(net, *ends, 20, 0.1, 0.4, 9, 0.3)
    pp.create_gen(net, second, 15, 1.01)
    pp.create_transformer3w(net, first, low, third, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [low, third], [12, 20], [3, 4])
    pp.create_transformer(net, 2, medium := pp.create_bus(net, 20), "25 MVA 110/20 kV")
    pp.create_load(net, medium, 15, 3)
    hp.create_hdt(net, 0)
    hp.create_statcom(net, first, 10, control="q", q_set_mvar=-4)
    hp.create_dpfc(net, 1, 300, p_set_mw=40)
    return net


@pytest.mark.parametrize("options", [{}, {"trafo_loading": "power"}])
def test_every_outage_reads_as_a_load_flow_without_that_line(options):
    net = with_spurs_and_devices()
    cases = Cases(net, None, None, None, options)
    screened, meters = Overloads(cases, Limits(1e-3, 1e-3, 2)), cases.meters
    for number, line in enumerate([None, *net.line.index]):
        net.line["in_service"] = net.line.index != line
        hp.runpp(net, **options)
        expected, found = loadings(net), {}
        for entry in screened.entries(number):
            key = meters.table[screened.meter[entry]], meters.element[screened.meter[entry]]
            found[key] = max(found.get(key, 0), screened.before[entry])
        assert found == pytest.approx(expected[expected > 1e-3].to_dict(), abs=1e-4), line


def test_slopes_are_the_differences_of_two_load_flows():
    net = with_spurs_and_devices()
    cases = Cases(net, None, [2], (0.9, 1.1), {"trafo_loading": "power"})
    lines = net.line.index[[0, 4, 5]]
    sites = Sites(
        cases.grid,
        lines,
        hp.DpfcHardware(no_load_loss_percent=0, load_loss_percent=0, module_p_w=1e4),
        np.zeros(3),
    )
    ceilings, nothing = (
        Overloads(cases, Limits(100, 100, 2)).ceilings(np.arange(2), np.zeros(cases.meters.count)),
        np.zeros(cases.meters.count),
    )
    start = np.array([[0.01 + 0.02j, 0, 0]] * 2)

    def solved(counts, series):
        steering = Steering(cases, sites, Design(np.array(counts, float), nothing))
        steering.model.load(np.arange(2))
        return steering, steering.steer(series[:, np.array(counts) > 0], ceilings, 0)

    steering, steered = solved([1000, 0, 0], start)
    reading = steered.readings.probes.reshape(2, -1)
    linear = steering.explain(steered._replace(watched=reading > 1), ceilings, np.ones(2, bool))
    for site, move in ((0, 1e-5), (0, 1e-5j), (1, 1e-5), (2, 1e-5j)):
        after = solved([1000, 1000, 1000], start + move * (np.arange(3) == site))[1].readings.probes.reshape(
            2, -1
        )
        for case, model in linear.items():
            predicted = (model.slope[:, 0, site].conj() * move * model.axis[site].conj()).real
            # Slopes below 2.5 points per pu are left out.
            assert (after - reading)[case, model.probes] == pytest.approx(predicted, rel=5e-3, abs=3e-5)
            assert np.abs(predicted).max() > 1e-3


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_radial_branches_and_islands_are_those_of_networkx(seed):
    random = np.random.default_rng(seed)
    pairs = [(int(random.integers(bus)), bus) for bus in range(1, 9)] + [
        tuple(random.choice(9, 2, replace=False)) for _ in range(3)
    ]
    slacks = (0, 5)[: 1 + seed % 2]
    model = build_model(grid([(*pair, 10, 1) for pair in pairs], {}, slacks=slacks))
    topology = Topology(model)

    def supplied(*lost):
        graph = nx.Graph([pair for line, pair in enumerate(pairs) if line not in lost])
        graph.add_nodes_from(range(9))
        return set().union(*(nx.node_connected_component(graph, slack) for slack in slacks))

    for outage in range(len(pairs)):
        assert set(np.flatnonzero(~topology.cut_off(outage))) == supplied(outage)
        for line in range(len(pairs)):
            if line != outage and set(pairs[line]) <= supplied(outage):
                assert topology.is_radial(np.array(line), outage) == (
                    supplied(outage, line) != supplied(outage)
                )


@pytest.mark.parametrize(("room_mw", "full"), [(9.0, True), (11.0, False), (9.5, True)])
def test_a_cut_is_full_when_the_other_paths_lack_room(room_mw, full):
    topology = Topology(build_model(grid([(0, 1, 10, 1), (0, 2, 10, 1), (1, 2, 10, 1)], {})))
    for _ in range(2):  # the second time from the cuts that it knows
        assert (
            topology.lies_in_full_cut(0, np.array([60.0, 30, -30]), np.array([50, np.inf, 30 + room_mw]))
            == full
        )


@settings(max_examples=25)
@given(st.integers(0, 1000))
def test_dispatch_keeps_the_ceilings_or_proves_that_nothing_can(seed):
    random = np.random.default_rng(seed)
    slope = random.normal(0, 100, (4, 2, 5)) + 1j * random.normal(0, 200, (4, 2, 5))
    value, ceiling = random.uniform(92, 112, 4) + 0j, np.full(4, 100.0)
    radius = random.uniform(0, 0.03, 5)
    regions = Regions(radius, -radius * random.uniform(0, 1, 5), radius * random.uniform(0, 1, 5))
    voltage, price, violation = dispatch(
        slope, value, ceiling, np.full(4, 1e4), regions, np.zeros(5, complex)
    )
    assert (np.abs(voltage) <= radius + 1e-12).all()
    assert ((regions.low - 1e-12 <= voltage.real) & (voltage.real <= regions.high + 1e-12)).all()
    assert violation == pytest.approx(np.abs(value + (slope.conj() @ voltage).real @ [1, 1j]) - ceiling)
    if violation.max() > 1e-3:
        summed = np.tensordot(price.view(float).reshape(-1, 2), slope, 2)
        assert regions.most_relief(summed).sum() < np.vdot(price, value).real - np.abs(price) @ ceiling


@given(st.floats(0, 6.3), st.floats(-1, 1), st.floats(0, 1))
@settings(max_examples=20)
def test_most_relief_is_that_of_a_linear_program(angle, low, width):
    high, around = min(low + width, 1.0), np.linspace(0, 2 * np.pi, 2000)
    circle = np.column_stack([np.cos(around), np.sin(around)])
    best = linprog([np.cos(angle), np.sin(angle)], circle, np.ones(2000), bounds=[(low, high), (None, None)])
    found = Regions(*np.array([[1.0], [low], [high]])).most_relief(np.exp(1j * np.array([angle])))
    assert found[0] == pytest.approx(-best.fun, abs=3e-3)


@pytest.mark.parametrize(
    ("group", "paths"),
    [
        ("YNd11", ["grounded", "missing"]),
        ("Dyn5", ["missing", "grounded"]),
        ("YNy0", ["missing", "missing"]),
        ("Yzn5", ["missing", "grounded"]),
        ("YNa0d1", ["grounded", "grounded", "missing"]),
        ("YN0yn0yn0", ["grounded"] * 3),
        (None, ["unknown"]),
        (float("nan"), ["unknown"]),
    ],
)
def test_third_harmonic_path_of_a_vector_group(group, paths):
    assert [winding_path(group, side) for side in range(len(paths))] == paths


def test_generators_reactive_limits_hold_in_the_plan():
    net = bundled("case24_ieee_rts")
    net.gen["max_q_mvar"] *= 0.9
    plan, planned = hp.place_dpfc(net, max_loading_percent=82, enforce_q_lims=True), copy.deepcopy(net)
    plan.apply(planned)
    hp.runpp(planned, enforce_q_lims=True)
    assert planned.res_line.loading_percent.max() == pytest.approx(
        plan.loadings.after_percent.max(), abs=1e-4
    )
    assert 81.9 < planned.res_line.loading_percent.max() <= 82
