import math

import numpy as np
import pytest

from hdt_pp.design import UnstableLoop, linear

F_HZ = np.geomspace(1e-3, 10, 200)


def test_margins_of_a_third_order_loop_match_the_closed_form():
    # 2 / (s (s + 1)(s + 2)) is real at ω = √2, where its gain is 1/3.
    found = linear.margins(linear.transfer([2], [1, 3, 2, 0]).response, F_HZ)
    assert found.gain_margin_db == pytest.approx(20 * math.log10(3))
    assert found.phase_crossover_hz == pytest.approx(math.sqrt(2) / (2 * math.pi))
    omega = 2 * math.pi * found.gain_crossover_hz
    assert omega**2 * (omega**2 + 1) * (omega**2 + 4) == pytest.approx(4)
    assert found.phase_margin_degree == pytest.approx(
        90 - math.degrees(math.atan(omega) + math.atan(omega / 2))
    )


def test_a_loop_without_crossings_has_infinite_margins():
    found = linear.margins(linear.transfer([0.5], [1, 1]).response, F_HZ)
    assert (found.gain_margin_db, found.phase_margin_degree, found.gain_crossover_hz) == (
        math.inf,
        math.inf,
        None,
    )


def test_the_response_on_an_undamped_pole_is_huge_and_no_error():
    assert abs(linear.transfer([1], [1, 0]).response([0.0, 1.0])) == pytest.approx([1e12, 1 / (2 * math.pi)])


def test_a_delay_halves_the_stable_gain_of_a_sampled_integrator():
    def radius(gain, samples):
        plant = linear.discretise(linear.transfer([gain], [1, 0]), 1.0)
        return linear.pole_radius(linear.feedback(linear.delayed(plant, samples)))

    assert radius(1.5, 0) == pytest.approx(0.5)  # z - 1 + k
    assert radius(1.5, 1) == pytest.approx(math.sqrt(1.5))  # z² - z + k
    with pytest.raises(UnstableLoop, match="current loop is unstable"):
        linear.require_stable("current loop", radius(1.5, 1), "Lower the gain.")


def test_interconnections_match_the_algebra_of_their_responses():
    first, second = linear.transfer([1e-18, 2, 1], [1e-3, 1, 4]), linear.transfer([3, 1], [1, 5])
    s = 2j * np.pi * F_HZ
    product = (1e-18 * s**2 + 2 * s + 1) / (1e-3 * s**2 + s + 4) * (3 * s + 1) / (s + 5)
    assert linear.feedback(linear.series(first, second)).response(F_HZ) == pytest.approx(
        product / (1 + product)
    )


def test_the_scalar_regulator_has_the_golden_gain():
    one = np.ones((1, 1))
    assert linear.lqr(one, one, one, one)[0, 0] == pytest.approx((math.sqrt(5) - 1) / 2)
