import numpy as np
import pytest

from falcon_x_hf.pretraining.data.flat_views import flat_view, flattened
from falcon_x_hf.pretraining.data.frequencies import DAY
from falcon_x_hf.pretraining.data.real_windows import RealWindows

CONTEXT, HORIZON = 210, 28
WEEK = np.resize([5.0, 5, 5, 5, 5, -10, -15], CONTEXT + HORIZON)
NOISE = np.random.default_rng(0).normal(size=(2, CONTEXT + HORIZON))


def test_the_profile_leaves_history_and_labels_alike():
    window = 100 + WEEK + NOISE
    window[:, :10] = np.nan
    flat = flattened(window, CONTEXT, DAY)
    np.testing.assert_allclose(flat[:, 10:], 100 + NOISE[:, 10:], atol=0.6)
    assert np.isnan(flat[:, :10]).all()


def test_labels_do_not_reach_the_profile():
    change = np.r_[np.zeros(CONTEXT), 50 * NOISE[0, :HORIZON]]
    before, after = (flattened(WEEK + NOISE + extra, CONTEXT, DAY) for extra in (0, change))
    np.testing.assert_allclose(after, before + change, atol=1e-9)


def test_a_series_without_a_profile_has_no_flat_view():
    assert flattened(NOISE, CONTEXT, DAY) is None


@pytest.mark.parametrize("context", [64, 1024])
def test_synthetic_flat_views_fill_their_window(context):
    rng = np.random.default_rng(0)
    windows = [flat_view(rng, RealWindows([], context, 32), 1, set()) for _ in range(40)]
    found = np.concatenate([window for window in windows if window is not None])
    assert len(found) > 30
    assert found.shape[1] == context + 32
    assert np.isfinite(found).all()
