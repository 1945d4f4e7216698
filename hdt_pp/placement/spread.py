"""Modules spread along a line, instead of lumped at its start as in the load flow."""

import numpy as np


def spread_evenly(modules: int, spans: int) -> np.ndarray:
    """The modules in each span. No two spans differ by more than one."""
    return np.diff(np.round(np.linspace(0, modules, spans + 1)).astype(np.int64))


def voltage_along(branch_y: np.ndarray, ends: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, complex]:
    """The voltages at the towers between two given `ends`, and the current that enters the line.

    The line's pi model, with the admittances ff, ft, tf and tt, is divided into equal pi sections, each with
    its own `series` voltage.
    """
    z, half_y = -1 / (branch_y[1] * len(series)), (branch_y[0] + branch_y[1]) / len(series)
    # All is linear in the entering current: carry along the part without it, and that per unit of it.
    voltage, current = [np.array([ends[0], 0])], np.array([0, 1 + 0j])
    for added in series:
        current = current - half_y * voltage[-1]
        voltage.append(voltage[-1] - z * current + [added, 0])
        current = current - half_y * voltage[-1]
    entering = (ends[1] - voltage[-1][0]) / voltage[-1][1]
    return np.array(voltage) @ [1, entering], complex(entering)
