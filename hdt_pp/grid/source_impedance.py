"""The impedance behind which an external grid holds its voltage."""

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError

VOLTAGE_FACTOR = 1.1  # c of IEC 60909, which s_sc_max_mva contains
TYPICAL_RX = 0.1  # IEC 60909-0's, where the ratio is not known


def along(ratio: np.ndarray) -> np.ndarray:
    """The unit phasor of an impedance with this R/X."""
    return (ratio + 1j) / np.hypot(ratio, 1.0)


def grid_impedance(s_sc_mva: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """Z = c * V^2 / S (IEC 60909-0, network feeders), in per unit on 1 MVA."""
    return VOLTAGE_FACTOR / s_sc_mva * along(rx)


def source_admittances(rows: pd.DataFrame, nodes: np.ndarray, sources_at: np.ndarray) -> np.ndarray:
    """By node, for these energised external grids. It is 0 where there is none, or an ideal one.

    `sources_at` counts the external grids and generators of each node.
    """
    cells = rows.reindex(columns=["s_sc_max_mva", "rx_max"])
    level, rx = (pd.to_numeric(cells[column], errors="coerce").to_numpy(dtype=float) for column in cells)
    rx = np.where(cells.rx_max.isna(), TYPICAL_RX, rx)
    for index in rows.index[~(level > 0)]:
        raise InputError(
            f"ext_grid {index}, column 's_sc_max_mva', is {cells.s_sc_max_mva[index]}, and "
            "source_impedance=True needs it. Give its fault level, or inf for an ideal source."
        )
    for index in rows.index[~(np.isfinite(rx) & (rx >= 0))]:
        raise InputError(f"ext_grid {index}, column 'rx_max', is {cells.rx_max[index]}. Give 0 or more.")
    soft = np.isfinite(level)
    for index in rows.index[soft & (sources_at[nodes] > 1)]:
        raise InputError(
            f"ext_grid {index} shares its bus with another source that holds the voltage, which "
            "source_impedance=True does not support. Merge them, or make the generator an sgen."
        )
    y = np.zeros(len(sources_at), complex)
    y[nodes[soft]] = 1 / grid_impedance(level[soft], rx[soft])
    return y
