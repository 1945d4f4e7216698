"""Dips a year, against the method of critical distances."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from hdt_pp.planning.dips import borderline
from tests.nets import LOSSLESS, assert_inputs_equal, fresh

SOURCE_OHM, OHM_PER_KM, RATE = 2.0, 0.4, 0.1
BALANCED = {"faults_per_km": RATE, "kinds": {"3ph": 1.0}}


@fresh
def busbar():
    """A 20 kV source with the plant's own feeder (1 km, bus 1) and another (10 + 40 km). All is reactive."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0, s_sc_max_mva=1.1 * 400 / SOURCE_OHM, rx_max=0.0)
    pp.create_lines_from_parameters(net, [0, 0, 2], [1, 2, 3], [1.0, 10.0, 40.0], 0.001, OHM_PER_KM, 0.0, 0.4)
    pp.create_load(net, 1, 0.2)
    return net


def within(vm_pu):
    """Faults a year on the other feeder that leave the busbar less: V = Z_line / (Z_line + Z_source)."""
    return RATE * SOURCE_OHM / OHM_PER_KM * vm_pu / (1 - vm_pu)


@pytest.mark.parametrize(
    ("curve", "clearing_s", "level"), [("itic", 0.15, 0.7), ("itic", 0.6, 0.8), ("semi_f47", 0.15, 0.5)]
)
def test_counts_follow_the_critical_distances(curve, clearing_s, level):
    found = hp.assess_dips(busbar(), 1, curve=curve, clearing_s=clearing_s, points_per_line=200, **BALANCED)
    row = found.table.loc[1, "without"]
    for percent in (90, 80, 70, 50, 10):
        assert row[f"sarfi_{percent}"] == pytest.approx(RATE + within(percent / 100), abs=0.011)
    assert row.interruptions_per_year == pytest.approx(RATE)
    assert row.trips_per_year == pytest.approx(RATE + within(level), abs=0.011)
    pd.testing.assert_series_equal(found.table.loc[1, "with"], row, check_names=False)
    assert found.events.per_year[found.events.trips_without].sum() == pytest.approx(row.trips_per_year)


def test_a_dvr_leaves_the_dips_beyond_its_reach_or_its_storage():
    net = busbar()
    hp.insert_dvr(net, 0, 0.3, max_series_pu=0.3, storage_mwh=1.0, **LOSSLESS)
    before = copy.deepcopy(net)
    found = hp.assess_dips(net, 4, points_per_line=200, margin_pu=0.03, max_handoffs=0, **BALANCED)
    assert_inputs_equal(net, before)
    assert found.table.trips_per_year[4, "without"] == pytest.approx(RATE + within(0.7), abs=0.011)
    assert found.table.trips_per_year[4, "with"] == pytest.approx(RATE + within(0.4), abs=0.004)
    assert found.table.undecided_per_year[4, "with"] == pytest.approx(within(0.43) - within(0.37), abs=0.006)
    assert set(found.handoffs.status) == {"skipped"}
    assert "beyond max_handoffs" in repr(found)

    # Restoring 0.2 MW from V takes 0.2 * (1 - V). ITIC forgives the last 20 ms, so 0.13 s must be covered.
    net.dvr.max_series_pu, net.dvr.storage_mwh = 0.9, 0.2 * 0.45 * 0.13 / 3600
    found = hp.assess_dips(net, 4, points_per_line=200, max_handoffs=0, **BALANCED)
    assert found.table.trips_per_year[4, "with"] == pytest.approx(RATE + within(0.55), abs=0.004)


def test_only_borderline_faults_are_handed_off(monkeypatch):
    net = busbar()
    hp.insert_dvr(net, 0, 0.3, max_series_pu=0.3)
    settings = {
        "margin_pu": 0.12,
        "model": "averaged",
        "typical_values": True,
        "points_per_line": 5,
        **BALANCED,
    }
    found = hp.assess_dips(net, ["dvr 0 load side", 3], **settings)
    handoffs = found.handoffs
    assert 0 < len(handoffs) == len(found.transients) < 4
    assert (set(handoffs.status), set(handoffs.bus)) == ({"done"}, {4})
    assert (np.abs(handoffs.vm_min_phasor_pu - 0.7) < 0.12).all()
    np.testing.assert_allclose(handoffs.vm_min_switching_pu, handoffs.vm_min_phasor_pu, atol=0.03)
    decided = found.events[found.events.decided_by == "switching"]
    assert sorted(decided.vm_min_with_pu) == sorted(handoffs.vm_min_switching_pu)
    assert found.table.undecided_per_year.sum() == 0
    assert len(found.figures()) == 2

    def unstable(*arguments):
        raise hp.InputError("No design fits.")

    monkeypatch.setattr(borderline, "switching_run", unstable)
    failed = hp.assess_dips(net, 4, **settings)
    assert set(zip(failed.handoffs.status, failed.handoffs.message, strict=True)) == {
        ("failed", "No design fits.")
    }
    assert failed.table.undecided_per_year[4, "with"] == pytest.approx(decided.per_year.sum())


def test_breakers_decide_who_is_interrupted():
    def interruptions(net, **settings):
        found = hp.assess_dips(net, [0, 2, 3], **{**BALANCED, **settings})
        return (found.table.interruptions_per_year.xs("with", level="case") / RATE).round(6).tolist()

    net = busbar()
    assert interruptions(net) == [0, 50, 50]
    net.line.loc[1, "parallel"] = 2
    assert interruptions(net) == [0, 0, 40]
    net.line.loc[1, "parallel"] = 1
    pp.create_switch(net, 2, 2, "l", type="CB")
    assert interruptions(net) == [0, 10, 50]
    pp.create_line_from_parameters(net, 1, 2, 5.0, 0.001, OHM_PER_KM, 0.0, 0.4)
    assert interruptions(net) == [0, 0, 40]
    assert interruptions(net, faults_per_km=pd.Series({2: RATE / 2})) == [0, 0, 20]


def test_earth_faults_in_an_unearthed_network_are_neither_dips_nor_interruptions():
    net = busbar()
    source = pp.create_bus(net, 110)
    net.ext_grid.bus, net.ext_grid.s_sc_max_mva = source, 4000.0
    pp.create_transformer(net, source, 0, "25 MVA 110/20 kV")  # YNd5
    found = hp.assess_dips(net, 1, faults_per_km={20: RATE}, kinds={"1ph": 1}, typical_values=True)
    assert (found.table == 0).all(axis=None)
    assert any("r0_ohm_per_km" in note for note in found.notes)
    assert len(found.figures()) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"buses": [17]}, "buses has 17"),
        ({"faults_per_km": -1}, "faults_per_km is -1"),
        ({"faults_per_km": {10: 0.1}}, "the lines have 20"),
        ({"faults_per_km": 0}, "No energised line"),
        ({"clearing_s": pd.Series({0: 0.1})}, "clearing_s has no value for line 1"),
        ({"kinds": {"3ph": 0.5}}, "add up to 0.5"),
        ({"kinds": {"3-ph": 1}}, "Did you mean '3ph'"),
        ({"kinds": None}, "typical_values=True"),
        ({"curve": "semi"}, "semi_f47"),
        ({"clearing": 0.5}, "Did you mean 'clearing_s'"),
        ({"points_per_line": 0}, "points_per_line"),
        ({"max_handoffs": 1.5}, "max_handoffs"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(hp.InputError, match=message):
        hp.assess_dips(busbar(), **{"buses": 1, **BALANCED, **settings})
