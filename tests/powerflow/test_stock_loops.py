"""`hp.runpp` as the run function of pandapower's own loops."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import ConstControl, DiscreteTapControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import hdt_pp as hp
from tests.nets import assert_stock_agrees, feeder, stagg


def test_run_timeseries():
    net = feeder()
    hp.create_hdt(net, 1)
    source = DFData(pd.DataFrame({"p": [0.05, 0.2, 50.0, 0.1], "vm": [1.0, 1.01, 1.0, 0.99]}))
    ConstControl(net, "load", "p_mw", 5, "p", source)
    ConstControl(net, "hdt", "vm_set_pu", 0, "vm", source)
    ours = hp.run_timeseries(net)
    writer = OutputWriter(net, range(4), log_variables=[("res_bus", "vm_pu"), ("res_hdt", "capf_mw")])
    run_timeseries(net, range(4), run=hp.runpp, continue_on_divergence=True, verbose=False)
    assert writer.output["Parameters"].powerflow_failed.tolist() == [False, False, True, False]
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"][4].drop(2), [1.0, 1.01, 0.99])
    np.testing.assert_allclose(
        writer.output["res_hdt.capf_mw"].drop(2), ours["res_hdt", "capf_mw"].drop(2), atol=1e-7
    )


@pytest.mark.parametrize(
    "run", [lambda net: run_control(net, run=hp.runpp), lambda net: hp.runpp(net, run_control=True)]
)
def test_run_control(run):
    net = feeder()
    hp.create_hdt(net, 1)
    DiscreteTapControl(net, 0, 1.04, 1.06)
    run(net)
    assert 1.04 < net.res_bus.vm_pu[1] < 1.06
    assert net.res_bus.vm_pu[4] == pytest.approx(1)
    assert_stock_agrees(net)


def test_run_contingency():
    net = stagg()
    net.line["max_loading_percent"] = 100.0
    hp.create_dpfc(net, 5, 3000, p_set_mw=30)
    found = run_contingency(net, {"line": {"index": [1, 4, 5]}}, contingency_evaluation_function=hp.runpp)
    loadings = []
    for line in (1, 4, 5):
        net.line["in_service"] = net.line.index != line
        hp.runpp(net)
        loadings.append(net.res_line.loading_percent.to_numpy())
    np.testing.assert_allclose(found["line"]["max_loading_percent"], np.nanmax(loadings, axis=0))
    assert net.res_dpfc.status[0] == "unsupplied"


def test_the_frozen_copy_is_stock_and_survives_a_file():
    net = feeder()
    hp.create_hdt(net, 1, q_compensation=1.0)
    hp.runpp(net)
    stock = pp.from_json_string(pp.to_json(hp.to_stock(net)))
    assert not [key for key in stock if "hdt" in key]
    pp.runpp(stock, numba=False)
    np.testing.assert_allclose(stock.res_bus.vm_pu[net.bus.index], net.res_bus.vm_pu, atol=1e-7)
