import math

import numpy as np
import pytest

import hdt_pp as hp
from hdt_pp import checks


def test_a_valid_number_comes_back_plain():
    for given, kind in ((np.float32(2), float), (np.int64(2), int), (2.0, int), (2, float)):
        found = checks.number(given, "size", kind, at_least=2, at_most=2)
        assert (found, type(found)) == (2, kind)


@pytest.mark.parametrize(
    ("value", "rules", "message"),
    [
        (np.float64(0), {"above": 0, "at_most": 1}, "size is 0.0. Give a number, above 0 and at most 1."),
        (1, {"below": 1}, "size is 1. Give a number, below 1."),
        (2.5, {"kind": int, "at_least": 1}, "size is 2.5. Give a whole number, at least 1."),
        (math.inf, {}, "size is inf. Give a finite number."),
        (math.nan, {"kind": int}, "size is nan. Give a whole number."),
        (True, {}, "size is True. Give a number."),
        ("1", {}, "size is '1'. Give a number."),
        (np.ones(2), {}, "size is array([1., 1.]). Give a number."),
    ],
)
def test_a_refusal_names_the_place_and_the_remedy(value, rules, message):
    with pytest.raises(hp.InputError) as caught:
        checks.number(value, "size", **rules)
    assert str(caught.value) == message


def test_an_infinite_value_passes_only_at_a_closed_end():
    checks.within(0, math.inf, ends="(]", stiff=math.inf, unknown=None)
    for ends, value in (("()", math.inf), ("(]", 0), ("[]", -math.inf), ("[]", math.nan)):
        with pytest.raises(hp.InputError, match="power is"):
            checks.within(0, math.inf, ends=ends, power=value)
