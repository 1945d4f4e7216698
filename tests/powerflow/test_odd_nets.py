"""Gaps in cells, pandapower's own slips, and many devices on one busbar."""

import numpy as np
import pandapower as pp
import pytest

import hdt_pp as hp
from hdt_pp.grid.attach import attach_devices
from hdt_pp.grid.model import build_model
from hdt_pp.powerflow.balanced.model import BalancedModel
from tests.nets import assert_stock_agrees, feeder


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("motor", "cos_phi"),
        ("asymmetric_load", "p_a_mw"),
        ("xward", "x_ohm"),
        ("switch", "closed"),
        ("bus", "in_service"),
    ],
)
def test_an_empty_cell_is_named(table, column):
    net = feeder()
    pp.create_switch(net, 1, 0, "l")
    pp.create_motor(net, 5, 0.01, 0.9)
    pp.create_asymmetric_load(net, 5, 0.002)
    pp.create_xward(net, 5, 0.001, 0, 0, 0, 0.1, 1, 1.0)
    net[table][column] = net[table][column].astype(object).mask(net[table].index == 0)
    with pytest.raises(hp.InputError, match=f"{table} 0, column '{column}'"):
        hp.runpp(net)


@pytest.mark.parametrize("side", ["hv", "mv"])
def test_an_ideal_shifter_at_the_star_point_turns_by_its_step(side):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    tap = {"tap_side": side, "tap_neutral": 0, "tap_pos": 3, "tap_step_degree": 2, "tap_step_percent": 0}
    pp.create_transformer3w_from_parameters(
        net,
        0,
        1,
        2,
        110,
        20,
        10,
        40,
        40,
        40,
        12,
        6,
        17,
        0,
        0,
        0,
        0,
        0,
        tap_changer_type="Ideal",
        tap_at_star_point=True,
        **tap,
    )
    hp.runpp(net)
    assert abs(net.res_bus.va_degree[1]) == pytest.approx(6.0)


def stations(count):
    """HDTs on one busbar, which a generator's bus feeds, so that Newton's method solves it."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 1, 1.0, 0.99)
    pp.create_lines(net, [0, 1], [1, 2], 3.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    buses = pp.create_buses(net, count, 0.4)
    pp.create_loads(net, buses, 0.2)
    for bus in buses:
        hp.create_hdt(
            net, pp.create_transformer(net, 2, bus, "0.4 MVA 20/0.4 kV"), series_side=("hv", "lv")[bus % 2]
        )
    return net


def test_devices_on_one_busbar_fill_the_jacobian_in_proportion():
    few, many = stations(10), stations(20)
    grids = [build_model(net) for net in (few, many)]
    sizes = [len(BalancedModel(grid, attach_devices(grid)).network.jacobian.plan.updated) for grid in grids]
    assert sizes[1] <= 2 * sizes[0]
    hp.runpp(few)
    np.testing.assert_allclose(few.res_hdt.vm_pu, 1.0, atol=1e-9)
    assert_stock_agrees(few)
