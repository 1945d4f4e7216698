import math

import pytest

from hdt_pp.design.sheet import with_unit


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.0005446, "H", "544.6 µH"),
        (999.97, "V", "1 kV"),
        (-2e6, "var", "-2 Mvar"),
        (0.0139, "m²", "13900 mm²"),
        (4.374e6, "A/m²", "4.374 A/mm²"),
        (0.999991, "", "0.999991"),
        (math.inf, "VA", "inf VA"),
        (12345, "", "12345"),
        ((5, 7), "", "5, 7"),
        (True, "", "yes"),
    ],
)
def test_values_read_as_an_engineer_writes_them(value, unit, text):
    assert with_unit(value, unit) == text
