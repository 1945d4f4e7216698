import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import hdt_pp as hp
from hdt_pp import limits
from tests.nets import feeder, random_profiles

P = ("load", "p_mw")


def frame(*values, column=0, index=None):
    return pd.DataFrame({column: values}, index)


def hours(*numbers):
    return pd.Timestamp("2025-03-30") + pd.to_timedelta(numbers, unit="h")


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({P: frame(0.1, column=17)}, r"column 17.*net\.load has no such"),
        ({P: frame(0.1, column="lod 1")}, "Did you mean 'load 1'"),
        ({P: pd.DataFrame([[0.1, 0.2]], columns=[1, "load 1"])}, "load 1 twice"),
        ({P: frame(0.1, np.nan, column=2)}, "column 2, has nan at step 1"),
        ({P: frame(0.1, np.inf)}, "has inf at step 1"),
        ({P: frame(0.1, "0,2")}, "has '0,2' at step 1"),
        ({P: frame(0.1, None).astype("Float64")}, "at step 1"),
        ({P: frame(0.1, 0.2), ("sgen", "p_mw"): frame(0.1)}, "1 steps.*has 2"),
        ({P: frame(1, 1, index=hours(0, 1)), ("sgen", "p_mw"): frame(1, 1, index=hours(1, 2))}, "same index"),
        ({P: frame(1, 1, 1, 1, index=hours(0, 1, 2, 9))}, "uneven"),
        ({P: frame(1, 1, 1, index=hours(2, 1, 0))}, "out of order"),
        ({P: frame()}, "no steps"),
        ({("load", "p_kw"): frame(1)}, "Did you mean 'p_mw'"),
        ({("loads", "p_mw"): frame(1)}, "Did you mean 'load'"),
        ({("load", "bus"): frame(1)}, "no profile drives load's 'bus'"),
        ({("dvr", "vm_set_pu"): frame(1)}, "the net has no dvr"),
        ({("hdt", "storage_mwh"): frame(1)}, "no profile drives hdt's 'storage_mwh'"),
        ({("hdt", "q_compensation"): frame(0, 50)}, "hdt 0 the value 50 at step 1"),
        ({("ext_grid", "vm_pu"): frame(110)}, "per unit"),
        ({("line", "in_service"): frame(0.5)}, "True or False"),
        ({("ext_grid", "in_service"): frame(True, False)}, "step number 1"),
        ({"load": frame(1)}, r"Use \(table, column\)"),
        ({P: pd.Series([0.1])}, "is a Series"),
        (frame(1), "Give a dict"),
        (None, "no profile to step through"),
        (
            {P: hp.FactoredProfile(frame(1, column="a"), pd.Series({0: "b"}), pd.Series({0: 1.0}))},
            "shape 'b'",
        ),
        (
            {P: hp.FactoredProfile(frame(1, column="a"), pd.Series({0: "a"}), pd.Series({1: 1.0}))},
            "no rating for load 0",
        ),
    ],
)
def test_bad_profiles_are_named(profiles, message):
    net = feeder()
    hp.create_hdt(net, 1)
    with pytest.raises(hp.InputError, match=message):
        hp.run_timeseries(net, profiles)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"record": [("res_bus", "vm")]}, "vm_pu"),
        ({"record": [("bus", "vm_pu")]}, "Did you mean 'res_bus'"),
        ({"record": [("res_hdt", "capf_mw")]}, "no table 'res_hdt'"),
        ({"record": [("res_bus", "vm_pu", [99])]}, "element 99"),
        ({"record": "res_bus"}, "Give a list"),
        ({"step_minutes": 0}, "step_minutes"),
        ({"threads": 0}, "threads"),
        ({"vm_band_pu": (1.05, 0.95)}, "vm_band_pu"),
        ({"progress": "yes"}, "progress"),
        ({"handoffs": [("dvr", 0)]}, "hp.Handoff"),
        ({"step_minute": 5}, "step_minutes"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(hp.InputError, match=message):
        hp.run_timeseries(feeder(), {P: frame(0.1)}, **arguments)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_BUSES", "9 buses"), ("MAX_STEPS", "3 steps"), ("MAX_RECORDED", "27 values")]
)
def test_a_run_beyond_a_size_limit_is_refused(limit, message, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(hp.InputError, match=message):
        hp.run_timeseries(feeder(), {P: frame(0.1, 0.1, 0.1)})


def test_generators_on_one_bus_must_agree():
    net = feeder()
    pp.create_gen(net, 0, 1.0, 1.02)
    with pytest.raises(hp.InputError, match="ext_grid 0 and gen 0"):
        hp.run_timeseries(net, {("ext_grid", "vm_pu"): frame(1.02, 1.03)})


def loads(net, profiles=None):
    return hp.run_timeseries(net, profiles, record=[("res_load", "p_mw")])["res_load", "p_mw"]


def test_columns_may_be_names_or_digits():
    found = loads(feeder(), {P: pd.DataFrame({"load 3": [0.01], "1": [0.02]})})
    assert found.iloc[0].tolist() == [0.8, 0.02, 0.08, 0.01, 0.1, 0.15]


def test_const_controls_are_profiles_and_given_ones_overrule_them():
    net, source = feeder(), DFData(pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [4.0, 5.0, 6.0]}))
    ConstControl(net, *P, [0, 1], "a", source, scale_factor=0.1)
    ConstControl(net, *P, 2, "b", source, scale_factor=0.01)
    ConstControl(net, *P, 3, "b", source, in_service=False)
    np.testing.assert_allclose(loads(net).iloc[2], [0.3, 0.3, 0.06, 0.05, 0.1, 0.15])
    found = loads(net, {P: frame(0.7, 0.9, column=1, index=[1, 2])})
    np.testing.assert_allclose(found.loc[2], [0.3, 0.9, 0.06, 0.05, 0.1, 0.15])
    with pytest.raises(hp.InputError, match="ConstControl"):
        loads(net, {("sgen", "p_mw"): frame(0, 0, 0, 0)})


def like_simbench(steps=8):
    """Synthetic values in SimBench's layout."""
    net, rng = feeder(), np.random.default_rng(0)
    time = pd.date_range("2016-02-01", periods=steps, freq="15min").strftime("%d.%m.%Y %H:%M")

    def shapes(*names):
        return pd.DataFrame({"time": time, **{name: rng.random(steps) for name in names}})

    net.profiles = {
        "load": shapes("H0_pload", "H0_qload", "G1_pload", "G1_qload"),
        "renewables": shapes("PV1"),
        "powerplants": shapes("pp_1"),
        "storage": shapes(),
    }
    net.load["profile"], net.sgen["profile"] = ["G1", "G1", "H0", "H0", "H0", "G1"], ["pp_1", "PV1"]
    return net


def test_simbench_profiles_are_those_of_simbench():
    import simbench

    net = like_simbench()
    own = hp.run_timeseries(net)
    absolute = hp.run_timeseries(net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True))
    pd.testing.assert_frame_equal(own["res_bus", "vm_pu"], absolute["res_bus", "vm_pu"], atol=1e-12)
    for result in (own, absolute):
        assert (result.step_minutes, result.times[1]) == (15, pd.Timestamp("2016-02-01 00:15"))
    sample = hp.run_timeseries(
        net, {key: profile.take([1, 4, 7]) for key, profile in hp.net_profiles(net).items()}
    )
    assert (sample.step_minutes, sample.converged.index.tolist()) == (45, [1, 4, 7])


def test_an_element_without_a_simbench_profile_is_reported():
    net = like_simbench()
    pp.create_load(net, 2, 0.123)
    with pytest.warns(hp.HdtWarning, match=r"load \[6\]"):
        assert (loads(net)[6] == 0.123).all()
    net.load.loc[6, "profile"] = "H1"
    with pytest.raises(hp.InputError, match=r"load 6.*'H1_pload'"):
        loads(net)


def test_the_step_comes_from_the_times_or_is_assumed_aloud():
    net = feeder()
    assert (
        hp.run_timeseries(net, {P: frame(1, 1, 1, 1, index=hours(0, 1, 3, 4))}).step_minutes == 60
    )  # clock change
    assert hp.run_timeseries(net, random_profiles(net, 3), step_minutes=1).step_minutes == 1
    with pytest.warns(hp.HdtWarning, match="step_minutes"):
        assert hp.run_timeseries(net, {P: frame(1, 1)}).summary().step_minutes == 15
