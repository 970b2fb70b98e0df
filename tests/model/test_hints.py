import numpy as np
import pytest
import torch

from falcon_x_hf.model import patching
from falcon_x_hf.model.groups import group_rows
from falcon_x_hf.model.hints.leader import leader_hints
from falcon_x_hf.model.hints.periods import find_periods
from falcon_x_hf.model.hints.seasonal import CYCLES, seasonal_hints
from falcon_x_hf.model.scaling import fit_scale, standardize


def standard(rows):
    values = torch.tensor(np.atleast_2d(rows), dtype=torch.float64)
    return standardize(values, fit_scale(values))


@pytest.mark.parametrize("period", [3, 7, 12, 17, 24, 50, 96, 131])
def test_period_is_found_through_trend_noise_and_gaps(period):
    rng, steps = np.random.default_rng(period), np.arange(12 * period)
    series = (
        np.resize(rng.standard_normal(period), len(steps))
        + 5 * steps / len(steps)
        + rng.normal(0, 0.1, len(steps))
    )
    series[rng.random(len(steps)) < 0.1] = np.nan
    assert find_periods(standard(series)).lengths[0, 0] == period


def test_a_week_of_days_gives_both_periods():
    steps = np.arange(24 * 7 * 6)
    series = (1 + np.sin(2 * np.pi * steps / 24)) * np.where(steps // 24 % 7 < 2, 0.4, 1)
    noisy = series + np.random.default_rng(0).normal(0, 0.1, len(steps))
    assert find_periods(standard(noisy)).lengths[0, :2].tolist() == [24, 168]


def test_hints_are_means_of_earlier_observed_cycles():
    rng, length, total, periods = np.random.default_rng(0), 70, 90, [2, 7, 11]
    values = np.where(rng.random(length) < 0.3, np.nan, rng.standard_normal(length))
    history = torch.tensor(values[None], dtype=torch.float32)
    hints = iter(
        seasonal_hints(history.nan_to_num(), 1 - history.isnan().float(), torch.tensor([periods]), total)[0]
    )
    for period, counts in zip(periods, CYCLES, strict=True):
        for position in range(len(counts)):
            expected = []
            for step in range(total):
                earlier = [values[s] for s in range(step - period, -1, -period) if s < length]
                usable = [earlier[:n] for n in counts[position:] if np.isfinite(earlier[:n]).any()]
                expected.append(np.nanmean(usable[0]) if usable else 0.0)
            np.testing.assert_allclose(next(hints), expected, atol=1e-5)


@pytest.mark.parametrize(("lag", "sign", "max_lag"), [(1, 1, 96), (16, -1, 96), (70, 1, 96), (168, -1, 192)])
def test_leader_is_shifted_into_line_and_strangers_get_none(lag, sign, max_lag):
    rng = np.random.default_rng(lag)
    walk = rng.standard_normal(400 + lag).cumsum()
    history = standard([rng.standard_normal(400), sign * walk[:400], walk[lag:]])
    hints = leader_hints(
        history, torch.full((3, max_lag), torch.nan), group_rows(torch.zeros(3), 3, "cpu"), max_lag
    )
    assert (hints.strength[:, 0] > 0).tolist() == [False, True, False]
    assert hints.available[1, 400:].sum() == lag
    foretold = (hints.values[1, 400 : 400 + lag] - hints.values[1, 399]) * walk[:400].std()
    np.testing.assert_allclose(foretold, sign * (walk[400:] - walk[399]), atol=1e-3)


def test_leaders_stay_within_their_entity():
    walk = np.random.default_rng(0).standard_normal(310).cumsum()
    history = standard([walk[10:], walk[:300], np.sin(np.arange(300))])
    groups = group_rows(torch.tensor([0, 1, 1]), 3, "cpu")
    assert not leader_hints(history, torch.full((3, 32), torch.nan), groups, 96).strength.any()


def test_each_group_of_channels_builds_what_it_declares(tiny_default_config):
    history, future = torch.randn(2, 64), torch.full((2, 16), torch.nan)
    leader = leader_hints(history, future, group_rows(torch.zeros(2), 2, "cpu"), 8)
    rows = patching._with_hints(tiny_default_config, history, future, find_periods(history), leader)
    for group in patching.CHANNEL_GROUPS:
        assert [*map(len, group.build(rows))] == [group.signed, group.unsigned, group.summaries]
