import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hdt_pp.figures.style import plain, thin


@given(
    length=st.integers(1, 3000), points=st.integers(8, 200), gaps=st.integers(0, 20), seed=st.integers(0, 99)
)
def test_thinning_keeps_real_points_the_extremes_and_the_gaps(length, points, gaps, seed):
    random = np.random.default_rng(seed)
    y = random.normal(size=length)
    y[random.integers(1, length, gaps) if length > 1 else []] = np.nan
    x, kept = thin(np.arange(length), y, points)
    assert len(x) <= points
    assert (np.diff(x) > 0).all()
    assert (x[0], x[-1]) == (0, length - 1)
    np.testing.assert_array_equal(kept, y[x])
    assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(y), np.nanmax(y))
    assert np.isnan(kept).any() == np.isnan(y).any()


def test_every_lone_spike_survives_thinning():
    y = np.zeros(35136)
    y[100::1000], y[600::1000] = 1.0, -1.0
    assert np.count_nonzero(thin(y, y, 500)[1]) == np.count_nonzero(y)


def test_a_label_holds_no_tag_and_no_placeholder():
    assert plain('<a href="x">A</a> & %{y}') == '&lt;a href="x"&gt;A&lt;/a&gt; &amp; &#37;{y}'
