"""COMTRADE records as recorders write them (IEEE C37.111), with synthetic samples."""

import numpy as np
import pytest

from hdt_pp import InputError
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


def three_phase(tmp_path, names=("Ua", "Ub", "Uc"), phases="ABC", skews=(0, 0, 0), encoding="utf-8", **form):
    """0.1 s of 1000 V peak at 4 kHz. Each channel is sampled at its skew. Returns the path and the truth."""
    times = np.arange(400) / 4000

    def wave(phase, skew_us=0):
        own = [1000 * np.cos(2 * np.pi * (50 * (times + skew_us / 1e6) - "ABCN".index(p) / 3)) for p in phase]
        return own[0] - sum(own[1:])

    channels = [
        f"{k},{name},{phase if form.get('field', True) else ''},,V,0.1,0,{skew},-32767,32767,1,1,P"
        for k, (name, phase, skew) in enumerate(zip(names, phases, skews, strict=True), 1)
    ]
    rates, stamp = form.get("rates", ["4000,400"]), "01/02/2025,10:00:00.000000"
    lines = ["Bay,Relay,1999", f"{len(names)},{len(names)}A,0D", *channels, "50", str(len(rates)), *rates]
    (tmp_path / "r.cfg").write_bytes("\r\n".join([*lines, stamp, stamp, "ASCII", "1"]).encode(encoding))
    counts = np.rint([10 * wave(*pair) for pair in zip(phases, skews, strict=True)]).astype(int).T
    rows = [",".join(map(str, [k + 1, 250 * k, *row])) for k, row in enumerate(counts)]
    (tmp_path / "r.dat").write_text(form.get("between", "\n").join(rows) + "\n\x1a")
    return tmp_path / "r.cfg", np.column_stack([wave(phase) for phase in "ABC"])


@pytest.mark.parametrize(
    "form",
    [
        {"between": "\n\n"},
        {"names": ("Ua1", "Ub1", "Uc1")},
        {"names": ("U21", "U22", "U23"), "field": False},
        {"skews": (0, 80, 160)},
        {"phases": ("AB", "BC", "CA")},
        {"phases": ("AB", "BC", "AC")},
        {"phases": ("AB", "BC", "CA"), "names": ("U12", "U23", "U31"), "field": False},
        {"phases": "ABCN", "names": ("UL1", "UL2", "UL3", "3U0"), "skews": (0,) * 4, "field": False},
    ],
)
def test_every_form_gives_the_same_phase_voltages(form, tmp_path):
    path, truth = three_phase(tmp_path, **form)
    np.testing.assert_allclose(read_voltages(path, None), truth, atol=1.0)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("母线电压", "gb18030"),
        ("Напряжение", "cp1251"),
        ("Süd", "latin-1"),
        ("Süd", "utf-8"),
        ("Süd", "utf-16"),
    ],
)
def test_names_in_other_encodings(word, encoding, tmp_path):
    names = [f"{word} {phase}" for phase in "abc"]
    path, _ = three_phase(tmp_path, names, encoding=encoding)
    assert read_voltages(path, names).columns.tolist() == names


def test_an_error_about_channels_says_what_to_give(tmp_path):
    path, truth = three_phase(tmp_path, ["Ua", "Ub", "Uc"] * 2, "ABCABC", (0,) * 6)
    with pytest.raises(InputError, match=r"channels=\[1, 2, 3\] for Ua, Ub, Uc; channels=\[4, 5, 6\]"):
        read_voltages(path, None)
    with pytest.raises(InputError, match="number of one: 1 'Ua', 4 'Ua'"):
        read_voltages(path, ["Ua", "Ub", "Uc"])
    with pytest.raises(InputError, match=r"no channel 7.*6 'Uc'"):
        read_voltages(path, [5, 6, 7])
    np.testing.assert_allclose(read_voltages(path, [4, 5, 6]), truth, atol=0.1)


@pytest.mark.parametrize("rates", [["4000,600"], ["4000,300", "2000,600"]])
def test_missing_samples_never_become_an_interruption(rates, tmp_path):
    with pytest.raises(InputError, match="declares 600 samples, and its data hold 400"):
        read_voltages(three_phase(tmp_path, rates=rates)[0], None)
