"""The DC link that an HDT's nameplate implies. The design and the three-phase results both start from it."""

import math

from numba.extending import register_jitable

DC_PER_LINE_VOLT = 2.0  # Carreno's prototype has 250 V on 122 V
DC_RIPPLE_PU = 0.05  # from peak to peak, when both converters' ratings oscillate in full


@register_jitable
def ripple_pu(depth: float) -> float:
    """Peak-to-peak DC ripple over the DC voltage, for `depth` = p / (w C V^2). Carreno (2024), eq. 4.3.8."""
    return math.sqrt(1.0 + depth) - math.sqrt(max(1.0 - depth, 0.0))
