import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hdt_pp as hp
from hdt_pp.planning.assessment import thermal
from hdt_pp.planning.assessment.thermal import COOLING, Thermal
from hdt_pp.planning.settings import read_settings


@pytest.mark.parametrize("step_minutes", [1, 5])
def test_the_step_load_example_of_iec_60076_7(step_minutes):
    # The standard's figures as Alliander's transformer-thermal-model quotes them, with its tolerance.
    ends = np.array([190, 365, 500, 705, 730, 745]) // step_minutes
    load = np.repeat([1.0, 0.6, 1.5, 0.3, 2.1, 0.0], np.diff(ends, prepend=0))
    cooling = COOLING["onaf"]._replace(top_oil_rise_k=38.3, hot_spot_gradient_k=1.4 * 14.5)
    hot_spot = thermal.hot_spot_c(load, 25.6, step_minutes, cooling, 1000 / 1001, start=(38.3, 0.0))
    assert hot_spot[ends - 1] == pytest.approx([83.8, 54.0, 127.0, 37.54, 138.6, 75.3], abs=1.5)


@settings(max_examples=10)
@given(st.lists(st.floats(0, 2), min_size=2, max_size=5), st.sampled_from(sorted(COOLING)))
def test_the_steps_follow_the_differential_equations(loads, kind):
    c, ratio, ambient = COOLING[kind], 6.0, 15.0

    def slopes(_, state, k):
        oil, fast, slow = state
        rise = c.top_oil_rise_k * ((1 + ratio * k**2) / (1 + ratio)) ** c.oil_exponent
        gradient = c.hot_spot_gradient_k * k**c.winding_exponent
        return [
            (rise - (oil - ambient)) / (c.k11 * c.oil_minutes),
            (c.k21 * gradient - fast) / (c.k22 * c.winding_minutes),
            ((c.k21 - 1) * gradient - slow) / (c.oil_minutes / c.k22),
        ]

    state, expected = [ambient, 0.0, 0.0], []
    for k in loads:
        state = solve_ivp(slopes, (0, 15), state, args=(k,), rtol=1e-9, atol=1e-9).y[:, -1]
        expected.append(state[0] + state[1] - state[2])
    found = thermal.hot_spot_c(np.array(loads), ambient, 15, c, ratio / (1 + ratio), start=(ambient, 0))
    assert found == pytest.approx(expected, abs=1e-5)


def test_ageing_rates():
    assert thermal.ageing_normal_paper(np.array([92.0, 98, 110])) == pytest.approx([0.5, 1, 4])
    assert thermal.ageing_upgraded_paper(np.array([110.0, 120])) == pytest.approx([1, 2.7089], abs=1e-4)


def test_the_harmonic_loss_factor_and_the_derating_of_c57_110():
    # A textbook's example: F_HL = 12.2, and 0.74 pu of rms current heats the winding like its rating.
    harmonics = {3: 0.8, 5: 0.6, 7: 0.4, 9: 0.2}
    assert thermal.harmonic_loss_factor(harmonics) == pytest.approx(12.2, abs=0.01)
    _, winding = thermal.heating_factors(harmonics, eddy=0.08, stray=0.0)
    rms_per_fundamental = np.sqrt(1 + sum(share**2 for share in harmonics.values()))
    assert rms_per_fundamental / np.sqrt(winding) == pytest.approx(0.74, abs=0.005)
    assert thermal.heating_factors({}, 0.08, 0.08) == pytest.approx((1, 1))


def ageing(loading, filtered=(), **given_settings):
    trafos = pd.DataFrame({"sn_mva": 0.4, "vkr_percent": 1.0, "pfe_kw": 0.8}, index=[7])
    chosen = read_settings(Thermal, given_settings, "thermal")
    return thermal.assess_ageing(trafos, pd.DataFrame({7: loading}), filtered, 60, chosen).loc[7]


@pytest.mark.parametrize("cooling", COOLING)
def test_rated_load_gives_the_78_kelvin_of_iec_60076_2_and_normal_ageing(cooling):
    row = ageing([100.0] * 180, cooling=cooling)
    assert row.hot_spot_max_c == pytest.approx(98)
    assert row.loss_of_life_percent == pytest.approx(0.1)  # 180 of 180,000 hours


def test_half_load_by_hand():
    expected = 20 + 55 * ((0.8 + 4 * 0.25) / 4.8) ** 0.8 + 23 * 0.5**1.6
    assert ageing([50.0] * 3).hot_spot_max_c == pytest.approx(expected)


def test_a_step_without_a_solution_keeps_the_load_before_it():
    assert ageing([np.nan, 80, np.nan, 120, np.nan]).equals(ageing([80.0, 80, 80, 120, 120]))


def test_only_an_hdt_filters_harmonics():
    load, distorted = [90.0] * 4, {"harmonics": {"5": 0.2, 7: 0.1}, "hdt_filtering": 1}
    assert ageing(load, **distorted).hot_spot_max_c > ageing(load).hot_spot_max_c + 5
    assert ageing(load, filtered=[7], **distorted).equals(ageing(load))


@pytest.mark.parametrize(
    ("given_settings", "message"),
    [
        ({"ambient": 20}, "Did you mean 'ambient_c'"),
        ({"ambient_c": 293}, "degrees Celsius"),
        ({"ambient_c": "warm"}, "degrees Celsius"),
        ({"ambient_c": [1, 2]}, "has 2 values, and the run 3 steps"),
        ({"harmonics": {5: 20}}, "share of order 5"),
        ({"harmonics": {1: 1}}, "an order"),
        ({"harmonics": [5, 7]}, "each order its share"),
        ({"cooling": "air"}, "use one of"),
    ],
)
def test_bad_settings(given_settings, message):
    with pytest.raises(hp.InputError, match=message):
        ageing([50.0] * 3, **given_settings)
