import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdt_pp.quality.en50160 import En50160, assess_weeks, caveats, ten_minute_means

WEEK = 1008


def weeks(vm_pu, vn_kv=0.4, step_minutes=10, **limits):
    vm_pu = np.asarray(vm_pu, dtype=float)
    frame, rated = pd.DataFrame({4: vm_pu}), pd.Series({4: vn_kv})
    return assess_weeks(frame, rated, ~np.isnan(vm_pu), step_minutes, En50160(**limits))


def flat(steps, **stretches):
    vm_pu = np.ones(steps)
    vm_pu[stretches["at"] : stretches["at"] + stretches["count"]] = stretches["value"]
    return vm_pu


@pytest.mark.parametrize(
    ("vn_kv", "value", "count", "complies"),
    [
        (0.4, 0.89, 50, True),  # 95.04 % are inside
        (0.4, 0.89, 51, False),
        (0.4, 0.84, 1, False),
        (0.4, 1.101, 1, False),
        (0.4, 1.1, WEEK, True),
        (20, 1.12, 10, True),  # 99.01 %
        (20, 1.12, 11, False),
        (20, 1.16, 1, False),
    ],
)
def test_the_limits_of_each_level(vn_kv, value, count, complies):
    table = weeks(flat(2 * WEEK, at=WEEK, count=count, value=value), vn_kv)
    assert table.complies.tolist() == [True, complies]
    assert table.buses_failing.tolist() == [0, int(not complies)]


def test_each_week_is_judged_alone_and_limits_can_be_changed():
    vm_pu = flat(2 * WEEK, at=WEEK - 40, count=80, value=0.88)
    assert weeks(vm_pu).complies.all()
    assert weeks(vm_pu).within_percent.tolist() == pytest.approx([100 - 4000 / WEEK] * 2)
    assert not weeks(vm_pu, lv_share_percent=99).complies.any()


def test_the_days_left_over_are_judged_as_the_last_seven():
    table = weeks(flat(WEEK + 100, at=WEEK + 50, count=20, value=0.88))
    assert table.first_step.tolist() == [0, 100]
    assert table.complies.all()
    assert table.worst_bus.tolist() == [pd.NA, 4]


def test_a_step_without_a_solution_fails_its_week():
    assert weeks(flat(2 * WEEK, at=3, count=1, value=np.nan)).complies.tolist() == [False, True]
    assert weeks(flat(20 * WEEK, at=-1 + 20 * WEEK, count=1, value=np.nan), 0.4, 1).complies.tolist() == [
        True,
        False,
    ]


def test_a_short_peak_is_averaged_over_its_ten_minutes():
    assert weeks(flat(10 * WEEK, at=20, count=3, value=1.2), step_minutes=1).complies.all()
    assert not weeks(flat(10 * WEEK, at=20, count=5, value=1.2), step_minutes=1).complies.any()


@settings(max_examples=40)
@given(st.lists(st.floats(0.5, 1.5), min_size=1, max_size=40), st.integers(1, 9))
def test_the_means_are_those_of_minute_values(values, step_minutes):
    minutes = pd.Series(np.repeat(values, step_minutes))
    expected = np.sqrt((minutes**2).groupby(minutes.index // 10).mean())
    assert ten_minute_means(np.array(values)[:, None], step_minutes)[:, 0] == pytest.approx(
        expected.to_numpy()
    )


def test_long_steps_and_short_runs_are_pointed_out():
    lv = pd.Series([20, 0.4])
    assert caveats(WEEK, 10, lv, En50160()) == []
    assert "15 minutes long" in caveats(WEEK, 15, lv, En50160())[0]
    assert "shorter" in caveats(WEEK - 1, 10, lv, En50160())[0]
    assert "no such bus" in caveats(WEEK, 10, pd.Series([110.0]), En50160())[0]


@pytest.mark.parametrize("vn_kv", [0.38, 0.415, 0.416, 0.433])
@pytest.mark.parametrize(
    ("volts", "complies"), [(206.9, False), (207.1, True), (252.9, True), (253.1, False)]
)
def test_the_lv_band_is_230_volts_plus_and_minus_a_tenth(vn_kv, volts, complies):
    vm_pu, rated = volts * 3**0.5 / 1000 / vn_kv, pd.Series({4: vn_kv})
    assert weeks([vm_pu] * WEEK, vn_kv).complies[0] == complies
    assert len(En50160().at_risk(rated, *[pd.Series({4: vm_pu})] * 2)) == (not complies)
    assert "230 V" in caveats(WEEK, 10, rated, En50160())[0]


def test_other_systems_keep_their_own_nominal_voltage():
    assert En50160().on_nominal(pd.Series([0.208, 0.23, 0.4, 0.48, 0.69, 20])).eq(1).all()
    assert weeks([1.09] * WEEK, 0.416, lv_nominal_v=0).complies[0]
