"""A site's sections of a study file, with their tables in CSV files."""

from pathlib import Path

import pandas as pd
import pytest

from hdt_pp import InputError
from hdt_pp.study.runner import run_study

NETWORKS = Path(__file__).parents[2] / "networks"
FLICKER = '[flicker]\nbuses = 1\nperiod_s = 2\ncycle = { load = "Hoist", powers = "rows.csv" }\n'


def run(folder, network, text, rows):
    (folder / "rows.csv").write_text(rows)
    (folder / "study.toml").write_text(f'network = "{(NETWORKS / network).as_posix()}"\n{text}')
    results = run_study(folder / "study.toml", folder / "out")
    return lambda stem: pd.read_csv(results / f"{stem}.csv")


def test_a_monitors_list_in_a_file(tmp_path):
    rows = "time;residual_pu;duration_s\n1.2.2025;0,6;0,1\n3.4.2025;0,75;0,1\n"
    table = run(tmp_path, "factory.json", '[dips]\nbuses = 0\nmeasured = "rows.csv"', rows)
    assert table("dips/dips").trips_per_year.tolist() == [1, 1]
    assert table("dips/en50160")["10 to 200 ms"].sum() == 4


def test_a_cycle_in_a_file(tmp_path):
    """The source's 1.1 / 250 and the transformer's 0.08 / 16 pu drop about 0.94 % for each Mvar."""
    table = run(tmp_path, "mine.json", FLICKER, "time_s,q_mvar\n0,0\n1,2\n")
    assert table("flicker/flicker").max_change_percent[0] == pytest.approx(2 * 0.94, rel=0.04)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("t,q_mvar\n0,0\n", "time_s"),
        ("time_s,q_mvar\n0,0\n5,1\n", "Raise period_s"),
        ("time_s,q\n0,0\n", "'q'"),
    ],
)
def test_a_wrong_cycle_is_named(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path, "mine.json", FLICKER, rows)


@pytest.mark.parametrize(
    ("event", "drop_pu"),
    [
        ('motor_start = { motor = "Mill", run_up_s = 0.2 }', 1 - 1 / (1 + 0.0094 * 9.87)),  # locked: 9.87 MVA
        ('load_cycle = { bus = 1, powers = "rows.csv" }', 0.0094 * 4),
    ],
)
def test_starts_and_cycles_in_a_hand_off(event, drop_pu, tmp_path):
    text = (
        f'[[statcom]]\nbus = 1\nsn_mva = 2.8\n[[handoff]]\nstatcom = 0\nat = 0\nmodel = "averaged"\n{event}'
    )
    table = run(tmp_path, "mine.json", text, "time_s,q_mvar\n0.04,4\n0.2,0\n")
    lowest = table("handoffs/verdicts").set_index("case").v_load_min_pu
    assert lowest["without_devices"] == pytest.approx(1.022 * (1 - drop_pu), abs=0.012)
