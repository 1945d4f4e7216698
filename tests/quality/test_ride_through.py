import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdt_pp import InputError
from hdt_pp.quality.ride_through import flat_margin, margin, outline, rides_through

TIME = np.arange(0, 1.5, 1e-3)


def event(level, milliseconds, start=100):
    rms = np.ones((len(TIME), 3))
    rms[start : start + milliseconds, 1] = level
    return rms


# The corners of each curve, and a point just beyond each.
@pytest.mark.parametrize(
    ("curve", "level", "milliseconds", "survives"),
    [
        ("itic", 0.0, 20, True),
        ("itic", 0.69, 21, False),
        ("itic", 0.7, 500, True),
        ("itic", 0.79, 501, False),
        ("itic", 0.8, 1300, True),
        ("itic", 1.2, 500, True),
        ("itic", 1.21, 4, False),
        ("itic", 1.11, 501, False),
        ("semi_f47", 0.5, 200, True),
        ("semi_f47", 0.49, 60, False),
        ("semi_f47", 0.69, 201, False),
        ("semi_f47", 0.8, 1000, True),
        ("semi_f47", 0.89, 1001, False),
        ("semi_f47", 1.5, 1000, True),
    ],
)
def test_corners(curve, level, milliseconds, survives):
    assert rides_through(TIME, event(level, milliseconds), curve) is survives
    assert (flat_margin(min(level, 1), max(level, 1), milliseconds / 1000, curve) >= 0) == survives


def test_two_short_dips_do_not_add_up_but_a_deep_part_counts_within_a_shallow_one():
    assert rides_through(TIME, np.minimum(event(0.3, 15), event(0.3, 15, start=200)))
    assert not rides_through(TIME, np.minimum(event(0.75, 400), event(0.6, 30, start=200)))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 0.85), st.integers(1, 1200), st.sampled_from(["itic", "semi_f47"]))
def test_a_recording_of_a_flat_event_has_the_verdict_of_its_depth_and_length(level, milliseconds, curve):
    expected = flat_margin(level, 1.0, milliseconds / 1000, curve)
    assert min(margin(TIME, event(level, milliseconds), curve), 0) == pytest.approx(min(expected, 0))


def test_outline_and_refusals():
    assert outline("itic") == ([0.02, 0.02, 0.5, 0.5, 10, 10, 100], [0, 0.7, 0.7, 0.8, 0.8, 0.9, 0.9])
    with pytest.raises(InputError, match="Did you mean 'itic'"):
        rides_through(TIME, event(1, 1), "ITIC")
    with pytest.raises(InputError, match="no rms voltage"):
        rides_through(TIME, event(1, 1) * np.nan)
