"""A seeded part of benchmarks/calibration.py: the bundled weights' bands hold at any history and horizon."""

import calibration
import numpy as np
import pytest

TRENDS = (calibration.line, calibration.walk_with_drift, calibration.running_total, calibration.growth)
CELLS = [(24, 36, 0.015), (36, 12, 0.08), (48, 72, 0.015), (96, 36, 0.08)]
SPECIAL_CELLS = {
    calibration.smooth_sensor: [(256, 1, 0.015), (96, 12, 0.08)],
    calibration.sharp_season: [(15, 12, 0.08), (36, 6, 0.015)],
}


@pytest.fixture(scope="module")
def predict(pipe):
    return calibration.through(pipe)


@pytest.mark.parametrize("family", calibration.FAMILIES)
def test_the_band_covers_most_steps_in_every_cell(predict, family):
    for history, horizon, noise in SPECIAL_CELLS.get(family, CELLS):
        cell = calibration.made_up_cell(family, history, horizon, noise, 32)
        assert calibration.score(cell, predict)["coverage"] >= 0.55, cell[:4]


@pytest.mark.parametrize(("history", "horizon"), [(24, 36), (36, 48), (48, 36)])
def test_a_plain_trend_goes_on_past_a_short_history(pipe, history, horizon):
    line = 100 + 5 * np.arange(history + horizon)
    noise = 1 + 0.015 * np.random.default_rng(history).standard_normal((16, history))
    months = [{"target": past, "start": "2020-01-01", "freq": "MS"} for past in line[:history] * noise]
    rises = np.array([forecast.median[-1] for forecast in pipe(months, horizon)]) - line[history - 1]
    assert (rises > 0.7 * 5 * horizon).all()


@pytest.mark.parametrize("family", TRENDS)
@pytest.mark.parametrize("history", [24, 48])
def test_asking_for_more_steps_hardly_changes_the_first(predict, family, history):
    past = calibration.made_up_cell(family, history, 0, 0.015, 16).values
    short, long = predict(past, 24), predict(past, 48)[:, :24]
    assert np.abs(long - short)[..., 4].mean() < 0.25 * (short[..., -1] - short[..., 0]).mean()


@pytest.mark.parametrize("history", [30, 104, 400])
def test_a_steady_series_may_come_back_after_a_few_zeros_and_seldom_after_many(pipe, history):
    """In the corpus 74% are back within four steps of one zero, 62% of two, and about 20% of fourteen."""
    steady = 100 + 5 * np.random.default_rng(history).standard_normal((16, history))
    levels = np.arange(1, 20) / 20

    def chance_to_be_back(zeros):
        forecasts = pipe(list(np.pad(steady, ((0, 0), (0, zeros)))), 4, levels)
        return np.mean([forecast.quantiles[-1] > 50 for forecast in forecasts])

    assert chance_to_be_back(1) > 0.6 and 0.4 < chance_to_be_back(2) < 0.85 and chance_to_be_back(14) < 0.3
