"""Synthetic files in the layouts of real exports; files/expected.json holds the right readings."""

import json
from pathlib import Path

import pandas as pd
import pytest

from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.files.profiles import read_profiles

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())


def having(key):
    return [name for name, expected in EXPECTED.items() if key in expected]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", having("rows"))
def test_reading(name):
    expected, frame = EXPECTED[name], read_profiles(FILES / name)
    assert frame.shape == (expected["rows"], 1)
    assert frame.iloc[:, -1].sum() == pytest.approx(expected["sum_of_last_column"], abs=1e-6)
    assert frame.attrs["step_minutes"] == expected.get("step_minutes")
    assert isinstance(frame.index, pd.DatetimeIndex) == ("step_minutes" in expected)
    if "first_time" in expected:
        assert frame.index[0] == pd.Timestamp(expected["first_time"])


@pytest.mark.parametrize("name", having("error"))
def test_refusal(name):
    with pytest.raises(InputError, match=f"{name}.*{EXPECTED[name]['error']}"):
        read_profiles(FILES / name)


@pytest.mark.parametrize("name", having("warning"))
def test_warning_names_the_rows(name):
    with pytest.warns(HdtWarning, match=f"lines 10 to 13.*{EXPECTED[name]['warning']}"):
        assert len(read_profiles(FILES / name)) == 96


@pytest.mark.filterwarnings("error")
def test_time_zone_drops_the_zeros_of_the_skipped_hour():
    frame = read_profiles(FILES / "spring_zeros.csv", timezone="europe/berlin")
    assert frame.index.equals(pd.date_range("2024-03-31", periods=92, freq="15min", tz="Europe/Berlin"))
    assert frame["kW"].min() > 0


def test_repeated_hour_stays_in_order():
    frame = read_profiles(FILES / "autumn_no_header.csv")
    assert frame.loc["2024-10-27 02:00", 0].tolist() == [17.88, 16.86]


@pytest.mark.parametrize(("day_first", "day"), [(True, "2024-02-01"), (False, "2024-01-02")])
def test_day_first_settles_the_order(day_first, day):
    assert read_profiles(FILES / "ambiguous_day.csv", day_first=day_first).index[0] == pd.Timestamp(day)


def test_text_can_be_declared_missing():
    values = read_profiles(FILES / "text_in_cell.csv", missing="Meter fault", gaps="interpolate")["Bakery"]
    assert values.iloc[40] == pytest.approx((values.iloc[39] + values.iloc[41]) / 2)


def test_account_gives_rows_period_step_unit_and_peak():
    account = read_profiles(FILES / "semicolon_thousands.csv").attrs["understood"]
    for fact in ("96 rows", "2024-02-01 00:00 to 2024-02-01 23:45", "step 15 min", "peak 1899.94 kW"):
        assert fact in account
