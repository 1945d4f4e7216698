"""Stores one small file of each kind that users keep: python make.py NEW_FOLDER

Run it with the code of a release, and name the folder after that release. The net and its day are synthetic.
"""

import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

import hdt_pp as hp
from hdt_pp.cli import main

TIMES = pd.date_range("2025-06-02", periods=6, freq="4h", name="time")
SUPPLY_PU = [1.0, 1.06, 0.97, 0.84, 0.92, 1.02]
PROFILES = {("ext_grid", "vm_pu"): pd.DataFrame({0: SUPPLY_PU}, TIMES)}
RECORD = [
    *(("res_bus", "vm_pu"), ("res_bus", "va_degree"), ("trafo", "tap_pos"), ("res_dvr", "soc_percent")),
    *((f"res_{kind}", "status") for kind in ("hdt", "dvr", "statcom", "dpfc")),
]
SCENARIOS = {"as it is": None, "second cable": {"replace_line": {"line": 3, "parallel": 2}}}
STUDY = """format_version = 1
title = "Four devices"
network = "net.json"

[run]
threads = 1
timeseries = true
baseline = false
record = [["res_bus", "vm_pu"], ["trafo", "tap_pos"], ["res_hdt", "status"], ["res_dvr", "status"]]

[[profile]]
file = "supply.csv"
table = "ext_grid"
column = "vm_pu"

[[scenario]]
name = "as it is"

[[scenario]]
name = "second cable"
replace_line = { line = 3, parallel = 2 }
"""


def four_devices():
    net = pp.create_empty_network()
    grid, station, busbar, town, village = pp.create_buses(net, 5, [110, 110, 20, 20, 0.4])
    pp.create_ext_grid(net, grid, name="Supply", s_sc_max_mva=3000, rx_max=0.1)
    pp.create_lines(net, [grid, grid], [station, station], [20, 25], "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, station, busbar, "25 MVA 110/20 kV")
    pp.create_line(net, busbar, town, 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_transformer(net, town, village, "0.4 MVA 20/0.4 kV")
    farm = pp.create_bus(net, 0.4)
    pp.create_line(net, village, farm, 0.2, "NAYY 4x150 SE")
    pp.create_loads(net, [busbar, town, farm], [12, 0.8, 0.1], [4, 0.2, 0.02])
    DiscreteTapControl(net, 0, 0.99, 1.01)
    hp.create_hdt(net, 1, max_series_pu=0.04)
    hp.insert_dvr(net, 1, 1.0, storage_mwh=0.5, dead_band_pu=0.03)
    hp.create_statcom(net, town, 1.0, droop_percent=3)
    hp.create_dpfc(net, 0, 300, p_set_mw=7.5)
    return net


def store(folder):
    folder.mkdir()
    net = four_devices()
    hp.run_timeseries(net, PROFILES, record=RECORD, threads=1).save(folder / "series")
    hp.compare(net, SCENARIOS, PROFILES, folder=folder / "runs", workers=1)
    hp.runpp(net)
    pp.to_json(net, str(folder / "net.json"))
    pd.DataFrame({"Supply [pu]": SUPPLY_PU}, TIMES).to_csv(folder / "supply.csv")
    (folder / "study.toml").write_text(STUDY)
    if main(["run", str(folder / "study.toml"), "--out", str(folder / "output")]):
        sys.exit(1)
    (folder / "output" / "report.html").write_text("The report has megabytes, and nothing reads it back.\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
