"""COMTRADE records as recorders write them (IEEE C37.111), with synthetic samples."""

import numpy as np
import pytest

from hdt_pp.files.recordings import read_voltages

SAMPLES = np.arange(1, 9)[:, None] * [10, 20, -30, 1]


def record(rates, stamps_us, revision=1999):
    """Three secondary voltages of 0.5 V a count behind 20 kV / 100 V, and a current."""
    channels = [
        f"{number},{name},,,{unit},0.5,0,0,-32767,32767,20000,100,S"
        for number, (name, unit) in enumerate([("UL1", "V"), ("UL2", "V"), ("UL3", "V"), ("IL1", "A")], 1)
    ]
    count = len(rates) if rates[0][0] else 0
    head = [f"Station,Recorder,{revision}", "4,4A,0D", *channels, "50", str(count)]
    tail = ["01/02/2025,10:00:00.000000"] * 2 + ["ASCII", "1"] + ["0,0", "0,0"] * (revision == 2013)
    config = "\n".join([*head, *(f"{rate},{last}" for rate, last in rates), *tail, ""])
    rows = [",".join(map(str, [k + 1, stamps_us[k], *SAMPLES[k]])) for k in range(len(SAMPLES))]
    return config, "\n".join([*rows, ""])


@pytest.mark.parametrize(
    ("rates", "stamps_us"),
    [
        ([(1000, 8)], np.arange(8) * 1000),
        ([(1000, 4), (500, 8)], [0, 1000, 2000, 3000, 5000, 7000, 9000, 11000]),
        ([(0, 8)], [0, 900, 2000, 3100, 4000, 5000, 6500, 7000]),  # no rate: the stamps count
    ],
)
def test_times_and_primary_values(rates, stamps_us, tmp_path):
    for suffix, text in zip(("cfg", "dat"), record(rates, stamps_us), strict=True):
        (tmp_path / f"dip.{suffix}").write_text(text)
    voltages = read_voltages(tmp_path / "dip.cfg", None)
    assert voltages.columns.tolist() == ["UL1", "UL2", "UL3"]
    np.testing.assert_allclose(voltages.index, np.array(stamps_us) / 1e6, atol=1e-9)
    np.testing.assert_allclose(voltages, SAMPLES[:, :3] * 0.5 * 200)


def test_a_single_file_record(tmp_path):
    config, data = record([(1000, 8)], np.arange(8) * 1000, 2013)
    (tmp_path / "dip.cff").write_text(f"--- file type: CFG ---\n{config}--- file type: DAT ASCII ---\n{data}")
    np.testing.assert_allclose(read_voltages(tmp_path / "dip.cff", None), SAMPLES[:, :3] * 100)
