"""Runs the scripts of Carreno's experiments, and holds them to the published results."""

import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("error::hdt_pp.HdtWarning")


def study(name):
    return runpy.run_path(str(Path(__file__).parents[3] / "studies" / f"hdt_{name}.py"))


def test_power_quality():
    found = study("power_quality")
    sags = found["sags"]
    assert (sags.response_ms < 20).all()
    capf = sags.capf_percent.unstack()
    assert capf.lossless.tolist() == pytest.approx([17.65, -13.04], abs=0.2)  # section 5.4.1
    assert (capf["with losses"] > capf.lossless).all()
    assert found["voltage_thd"]["grid"] > 14
    assert found["voltage_thd"]["load"] <= 1.5
    assert found["current_thd"]["load"] > 24
    assert found["current_thd"]["transformer"] <= 4
    assert found["neutral"]["without"] == pytest.approx(50e3 / 230.9, rel=0.02)
    assert found["neutral"]["with compensation"] < 1
    assert found["ripple"]["simulated"] == pytest.approx(found["ripple"]["eq. 4.3.8"], rel=0.1)


def test_inrush():
    plain, unregulated, regulated = (row for _, row in study("inrush")["table"].iterrows())
    assert plain.grid_a == pytest.approx(45, rel=0.1)
    assert plain.core_a > 20 * regulated.core_a
    assert plain.grid_after_2_ms_a > 20 * regulated.grid_after_2_ms_a
    assert unregulated.core_a > 20 * regulated.core_a  # so the flux loop does it, not the voltage loop
    # The step itself charges the shunt capacitor through the leakage: 15 V over sqrt(L / C) = 6.3 ohm.
    assert regulated.grid_a == pytest.approx(15 / 6.3, rel=0.2)


def test_circulating_power():
    table = study("circulating_power")["table"]
    assert table["eq. 4.2.27"].tolist() == pytest.approx([15 / 0.9, 15 / 0.9, 0, *[10 / 0.9] * 3], abs=1e-9)
    for phasors in ("eq. 4.2.27", "runpp_3ph"):  # where the CAPF is 0, 1 % of the others' stands in
        assert table.switching.tolist() == pytest.approx(table[phasors].tolist(), rel=0.01, abs=0.1)
