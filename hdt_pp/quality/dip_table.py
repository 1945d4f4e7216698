"""EN 50160's classification of dips by residual voltage and duration."""

from typing import Any

import numpy as np
import pandas as pd

_LEVELS_PU = (0.9, 0.8, 0.7, 0.4, 0.05)
_DURATIONS_S = (0.2, 0.5, 1.0, 5.0, 60.0)
_SHORTEST_S = 0.01
RESIDUALS = ("80 to 90 %", "70 to 80 %", "40 to 70 %", "5 to 40 %", "below 5 %")
DURATIONS = ("10 to 200 ms", "200 to 500 ms", "0.5 to 1 s", "1 to 5 s", "5 to 60 s")


def dip_table(residual_pu: Any, duration_s: Any, per_year: Any) -> pd.DataFrame:
    """Dips a year in each cell. A cell holds its lower voltage and its longer duration."""
    residual, duration = np.round(residual_pu, 9), np.asarray(duration_s)
    row = (np.asarray(residual)[:, None] < _LEVELS_PU).sum(axis=1) - 1
    column = np.searchsorted(_DURATIONS_S, duration)
    counted = (row >= 0) & (duration >= _SHORTEST_S) & (column < len(DURATIONS))
    cells = np.zeros((len(RESIDUALS), len(DURATIONS)))
    np.add.at(cells, (row[counted], column[counted]), np.asarray(per_year)[counted])
    return pd.DataFrame(cells, pd.Index(RESIDUALS, name="residual"), list(DURATIONS))
