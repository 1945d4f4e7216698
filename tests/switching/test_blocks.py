"""The shared control blocks, the signal analysis and the multi-port, against closed forms."""

import cmath
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdt_pp._jit import lean_kernel
from hdt_pp.phasors import balanced
from hdt_pp.quality import meters
from hdt_pp.switching import blocks
from hdt_pp.switching.circuit import GROUND, Circuit
from hdt_pp.switching.equations import Equations
from hdt_pp.switching.multiport import add_multiport
from hdt_pp.switching.sources import Sinusoid
from hdt_pp.switching.steady import Steady


@lean_kernel
def modulated(vector, zero, v_dc, m, legs):
    return blocks.min_max_modulation(vector, zero, v_dc, m, legs), blocks.clarke(m), blocks.zero_sequence(m)


@lean_kernel
def regulated(pi, error):
    return blocks.pi_step(pi, error, -1.0, 1.0)


@given(st.floats(0, 600), st.floats(-4, 4), st.floats(-100, 100), st.sampled_from([3, 4]))
def test_min_max_modulation_gives_the_voltage_as_far_as_the_link_reaches(size, angle, zero, legs):
    m = np.zeros(4)
    share, vector, common = modulated(cmath.rect(size, angle), zero, 700.0, m, legs)
    assert 350 * vector == pytest.approx(share * cmath.rect(size, angle), abs=1e-9)
    assert m[:legs].max() == pytest.approx(-m[:legs].min())
    assert m.max() <= 1 + 1e-12
    assert share == 1 or m.max() == pytest.approx(1)
    if legs == 4:
        assert 350 * (common - m[3]) == pytest.approx(share * zero, abs=1e-9)
    elif size < 700 / math.sqrt(3):
        assert share == 1


def test_a_pi_controller_leaves_its_limit_as_soon_as_the_error_turns():
    pi = np.array([(0.5, 0.01, 0.0)], blocks.PI)[0]
    assert [regulated(pi, 1.0) for _ in range(1000)][-1] == 1
    assert regulated(pi, -0.1) == pytest.approx(0.449, abs=0.011)


@pytest.mark.parametrize(("f_hz", "sample_s"), [(50, 1e-4), (60, 1e-4), (60, 3.7e-5)])
def test_phasors_distortion_and_rms_need_no_whole_number_of_samples(f_hz, sample_s):
    t = np.arange(0, 0.1, sample_s)
    turn = math.sqrt(2) * np.exp(2j * math.pi * f_hz * t)
    pure = pd.Series((100j * turn).real, t)
    distorted = pure + (3 * turn**5 / 4 + 4j * turn**7 / 8).real
    assert meters.phasor(distorted, f_hz, 0.0123) == pytest.approx(100j, abs=0.002)
    assert meters.phasor(distorted, f_hz, order=7) == pytest.approx(4j, abs=0.01)
    assert meters.thd_percent(distorted, f_hz) == pytest.approx(5, abs=0.005)
    assert meters.thd_percent(pure, f_hz) < 1e-3
    assert meters.sliding_rms(pure, f_hz).to_numpy() == pytest.approx(100, abs=0.02)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.integers(0, 2))
def test_a_multiport_has_its_matrices_in_all_sequences(seed, ports, sequence):
    """The matrices are sums of a few lossy or lossless branches behind phase shifts, and may be singular."""
    random = np.random.default_rng(seed)
    levels = 10 ** random.uniform(2.5, 5.5, ports)
    ratios = random.normal(size=(2, ports, 3)) * np.exp([[[0]], [[6j]]] * random.random((2, ports, 3)))
    branches = 10 ** random.uniform(4, 8, 3) * (random.choice([0, 0.1, 5], 3) + random.choice([1j, -1j], 3))
    zero, positive = ((t * branches) @ t.conj().T / np.outer(levels, levels) for t in ratios)
    voltages, c = levels * np.exp(1j * random.random(ports)), Circuit()
    nodes = [c.nodes(3) for _ in range(ports)]
    add_multiport(c, nodes, levels, positive, zero, 50)
    sources = [
        [
            c.voltage_source(n, GROUND, Sinusoid(50, {1: v}))
            for n, v in zip(three, balanced(voltage, sequence), strict=True)
        ]
        for three, voltage in zip(nodes, voltages, strict=True)
    ]
    steady = Steady(Equations(c), 50, 0.0)
    powers = np.array([[steady.phasor(-source.i) for source in three] for three in sources]) * levels[:, None]
    expected = np.outer([zero, positive, positive.T][sequence] @ voltages * levels, balanced(1, sequence))
    assert powers == pytest.approx(expected, abs=1e-4 * np.abs(branches).max())
    assert all(branch.ohm >= 0 for branch in c.branches)
