"""Writes the demo feeder and its synthetic year. Both are invented: no real grid or meter is behind them.

Run it as `python make_demo.py [FOLDER]`. It needs pandapower alone.
"""

import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

OVERHEAD = "48-AL1/8-ST1A 20.0"
MV_CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
LV_CABLE = "NAYY 4x150 SE"
# Assumed zero-sequence resistance and reactance, as multiples of the positive sequence's.
ZERO_SEQUENCE_RATIOS = {OVERHEAD: (1.3, 4.0), MV_CABLE: (4.0, 3.0), LV_CABLE: (4.0, 4.0)}
LATITUDE_DEGREE = 50.0


def extend(
    net: pp.pandapowerNet, start: int, name: str, at: tuple[float, float], km: float, kind: str
) -> int:
    """Add a bus at the end of a new line."""
    bus = pp.create_bus(net, net.bus.vn_kv[start], name=name, geodata=at)
    line = pp.create_line(net, start, bus, km, kind, name=f"To {name}")
    r_ratio, x_ratio = ZERO_SEQUENCE_RATIOS[kind]
    net.line.loc[line, "r0_ohm_per_km"] = r_ratio * net.line.r_ohm_per_km[line]
    net.line.loc[line, "x0_ohm_per_km"] = x_ratio * net.line.x_ohm_per_km[line]
    net.line.loc[line, "c0_nf_per_km"] = 0.6 * net.line.c_nf_per_km[line]
    return bus


def step_down(
    net: pp.pandapowerNet, start: int, name: str, at: tuple[float, float], vn_kv: float, sn_mva: float
) -> int:
    """Add a busbar behind a new Dyn5 transformer."""
    bus = pp.create_bus(net, vn_kv, name=f"{name} {vn_kv:g} kV", geodata=at)
    vk, vkr, pfe_kw_per_mva = (12.0, 0.3, 0.6) if vn_kv > 1 else (4.0 if sn_mva < 1 else 6.0, 1.1, 1.2)
    pp.create_transformer_from_parameters(
        net,
        start,
        bus,
        sn_mva,
        vn_hv_kv=net.bus.vn_kv[start],
        vn_lv_kv=vn_kv,
        vkr_percent=vkr,
        vk_percent=vk,
        pfe_kw=pfe_kw_per_mva * sn_mva,
        i0_percent=0.2,
        shift_degree=150,
        name=name,
        vector_group="Dyn",
        vk0_percent=vk,
        vkr0_percent=vkr,
        mag0_percent=100,
        mag0_rx=0,
        si0_hv_partial=0.9,
    )
    return bus


def add_load(net: pp.pandapowerNet, bus: int, name: str, p_mw: float, profile: str) -> None:
    pp.create_load(net, bus, p_mw, round(0.3 * p_mw, 6), name=name, profile=profile)


def add_pv(net: pp.pandapowerNet, bus: int, name: str, p_mw: float) -> None:
    pp.create_sgen(net, bus, p_mw, name=name, type="wye", profile="PV")


def demo_feeder() -> pp.pandapowerNet:
    """A substation with a short cable to a plant, and a long overhead line to a village and a solar park."""
    net = pp.create_empty_network(name="hdt_pp demo feeder (synthetic)")
    grid = pp.create_bus(net, 110, name="Grid", geodata=(-1, 0))
    pp.create_ext_grid(net, grid, 1.02, name="Grid", s_sc_max_mva=1500, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    substation = step_down(net, grid, "Substation", (0, 0), 20, 25)
    add_load(net, substation, "Town", 5.0, "Households")

    works = extend(net, substation, "Works", (1, -2), 2.0, MV_CABLE)
    add_load(net, step_down(net, works, "Plant", (2, -2), 0.4, 1.0), "Plant", 0.45, "Plant")

    junction = extend(net, substation, "Junction", (3, 0), 4.0, OVERHEAD)
    add_load(net, junction, "Sawmill", 0.6, "Plant")
    crossing = extend(net, junction, "Crossing", (6, 0), 5.0, OVERHEAD)
    add_load(net, crossing, "Hamlets", 0.9, "Households")
    farm = step_down(net, crossing, "Farm", (6, -1), 0.4, 0.16)
    add_load(net, farm, "Farm", 0.05, "Farm")
    add_pv(net, farm, "Barn roof", 0.06)
    hill = extend(net, crossing, "Hill", (9, 0), 5.0, OVERHEAD)
    add_pv(net, extend(net, hill, "Solar park", (11, -1.5), 2.0, OVERHEAD), "Solar park", 3.2)

    village = step_down(net, hill, "Village", (9, 1), 0.4, 0.4)
    for street, direction, km in (("Church Lane", -1, 0.08), ("Mill Road", 1, 0.10)):
        bus = village
        for number in range(1, 6):
            name = f"{street} {number}"
            bus = extend(net, bus, name, (9 + 0.6 * direction * number, 1.5 + 0.15 * number), km, LV_CABLE)
            add_load(net, bus, name, 0.016, "Households")
            add_pv(net, bus, f"{name} roofs", 0.03)
    return net


def synthetic_year(seed: int = 2025) -> pd.DataFrame:
    """Hourly shapes in percent of their peaks, in standard time all year."""
    random = np.random.default_rng(seed)
    time = pd.date_range("2025-01-01", periods=8760, freq="h", name="Time")
    hour, day = time.hour.to_numpy() + 0.5, time.dayofyear.to_numpy()
    winter = 0.5 + 0.5 * np.cos(2 * np.pi * (day - 15) / 365)

    def around(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2))

    def noise(share: float) -> np.ndarray:
        return 1 + share * (2 * random.random(len(time)) - 1)

    declination = np.radians(23.45) * np.sin(2 * np.pi * (day - 81) / 365)
    latitude, hour_angle = np.radians(LATITUDE_DEGREE), np.radians(15 * (hour - 12))
    sun = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    clearness = np.clip(1.35 * random.random(365)[day - 1] + 0.1 - 0.2 * winter, 0.15, 1)
    on_shift = (time.dayofweek < 5) & (hour > 6) & (hour < 22)
    home = 0.28 + 0.25 * around(7.5, 1.5) + 0.2 * around(12.5, 2.5) + 0.65 * around(19, 2.5)
    shapes = {
        "Households": home * (0.65 + 0.35 * winter) * noise(0.12),
        "Plant": np.where(on_shift, 0.92, 0.35) * noise(0.08),
        "Farm": (0.3 + 0.6 * around(6.5, 1.2) + 0.6 * around(17.5, 1.2)) * noise(0.15),
        "PV": np.clip(sun, 0, None) ** 1.1 * clearness * noise(0.06),
    }
    return pd.DataFrame({f"{name} [%]": 100 * shape / shape.max() for name, shape in shapes.items()}, time)


def write(folder: Path) -> None:
    net = demo_feeder()
    for name in [name for name, table in net.items() if isinstance(table, pd.DataFrame) and table.empty]:
        del net[name]  # the loader puts them back, and is then several times faster
    pp.to_json(net, str(folder / "demo_feeder.json"))
    table = synthetic_year().to_csv(float_format="%.1f", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    title = "Synthetic year from make_demo.py: invented shapes and not measurements\n\n"
    (folder / "demo_year_synthetic.csv").write_text(title + table, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
