import numpy as np
import pytest
import torch

from falcon_x_hf.model.side.lag_filters import MEANS, LagFilters
from falcon_x_hf.model.side.mixing import MixingNetwork

LAGS, PERIODS = 100, (7, 21)
RHYTHM = torch.tensor(np.resize(np.random.default_rng(0).standard_normal(7), LAGS + 30)).float()


def paths(values, steps, observed=None):
    observed = torch.ones(LAGS) if observed is None else observed
    rows = (values * observed)[None], observed[None], torch.zeros(1, LAGS)
    return LagFilters(LAGS, PERIODS)(*rows, steps, 30).middles[0]


def disturbed(lags, horizon, periods):
    torch.manual_seed(0)
    network = MixingNetwork(lags, horizon, [0.1, 0.5, 0.9], periods)
    for weight in network.buffers():
        weight += 0.1 * torch.randn_like(weight)
    return network


def test_the_sharp_means_and_the_medians_continue_a_rhythm():
    found = paths(RHYTHM[:LAGS], torch.arange(1, 31))
    torch.testing.assert_close(found[:, MEANS:], RHYTHM[LAGS:, None].expand(-1, 2))
    torch.testing.assert_close(found[:, :2], RHYTHM[LAGS:, None].expand(-1, 2), atol=0.05, rtol=0)


def test_the_medians_ignore_an_outlier_and_the_means_a_gap():
    values, observed, first = RHYTHM[:LAGS].clone(), torch.ones(LAGS), torch.tensor([1])
    values[-21], observed[-21] = 50, 0
    spiked = paths(values, first)[0] - RHYTHM[LAGS]
    assert spiked[1] > 1 and not spiked[MEANS:].any()
    assert paths(values, first, observed)[0, 1].item() == pytest.approx(RHYTHM[LAGS].item(), abs=0.01)


@pytest.mark.parametrize("step", [0, -3, -7])
def test_a_path_through_the_history_reads_only_what_came_before(step):
    changed = RHYTHM[:LAGS].clone()
    changed[LAGS - 1 + step :] += 5
    before, after = (paths(values, torch.tensor([step, step + 1])) for values in (RHYTHM[:LAGS], changed))
    assert before[0].equal(after[0]) and not before[1].equal(after[1])


@pytest.mark.parametrize("seed", range(12))
def test_any_sizes_and_gaps_give_a_finite_forecast(seed):
    rng = np.random.default_rng(seed)
    lags, horizon = int(rng.choice([2, 3, 9, 60])), int(rng.choice([1, 5, 80]))
    network = disturbed(lags, horizon, tuple(rng.integers(1, lags + 1, 2).tolist()))
    history = torch.randn(4, 70, dtype=torch.float64)
    history[torch.rand(4, 70) < torch.tensor([[0], [0.3], [0.9], [1]])] = torch.nan
    quantiles = network.forecast(history).quantiles
    assert quantiles.shape == (4, horizon, 3) and quantiles.isfinite().all()
