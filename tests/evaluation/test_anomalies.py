import numpy as np
import pandas as pd
import pytest

from falcon_x_hf import detect_anomalies
from falcon_x_hf.evaluation.anomalies.history import ShownHistory
from falcon_x_hf.report.plotting import plot_forecast

STEPS = np.arange(200)
DAYS = pd.date_range("2024-01-01", periods=len(STEPS))
WEEK = np.array([0, 2, 3, 1, 8, 15, -10])[STEPS % 7]
SPIKES = {70: 6, 123: -6, 180: 6}


def noise(seed):
    return np.random.default_rng(seed).normal(size=len(STEPS))


def table(**series):
    parts = [
        pd.DataFrame({"item_id": name, "timestamp": DAYS, "target": own}) for name, own in series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def flagged(result, name):
    return np.flatnonzero(result.loc[result["item_id"] == name, "anomaly"]).tolist()


@pytest.fixture(scope="module")
def made_up():
    clean = {"level": 100 + noise(0), "week": 100 + WEEK + noise(1), "walk": noise(2).cumsum()}
    spikes = pd.Series(SPIKES).reindex(STEPS, fill_value=0).to_numpy()
    sales = np.random.default_rng(3).poisson(3, len(STEPS)) * (noise(3) > 1.2)
    return table(
        **clean,
        rare=sales,
        **{f"{name} with spikes": values + spikes for name, values in clean.items()},
        glitch=np.where(STEPS == 70, 1e6, clean["week"] + spikes),
        shift=clean["level"] + 30 * (STEPS >= 120),
        constant=np.where(STEPS == 150, 5.01, 5.0),
    )


@pytest.fixture(scope="module")
def result(pipe, made_up):
    return detect_anomalies(made_up, pipe, progress=False)


def test_each_step_has_a_row_whose_columns_agree(result, made_up):
    assert " ".join(result.columns[2:]) == "target_name actual predictions lower upper score anomaly"
    pd.testing.assert_frame_equal(result.iloc[:, :2], made_up.iloc[:, :2])
    np.testing.assert_array_equal(result["actual"], made_up["target"])
    assert result["score"].isna().tolist() == (result["timestamp"] < DAYS[8]).tolist()
    outside = (result["actual"] < result["lower"]) | (result["actual"] > result["upper"])
    assert result["anomaly"].tolist() == outside.tolist() == (result["score"] > 2.5758293).tolist()


def test_clean_series_are_seldom_flagged(result):
    assert result.loc[result["item_id"].isin(["level", "week", "walk", "rare"]), "anomaly"].mean() <= 0.02
    assert flagged(result, "constant") == [150]


@pytest.mark.parametrize(
    ("name", "seed"),
    [("level with spikes", 0), ("week with spikes", 1), ("walk with spikes", 2), ("glitch", 1)],
)
def test_spikes_are_found_and_flag_nothing_after_them(result, name, seed):
    found = set(flagged(result, name))
    assert found >= set(SPIKES) and len(found) <= len(SPIKES) + 4
    found -= set(np.flatnonzero(np.abs(noise(seed)) > 2.58))  # these are odd in their own right
    assert not found & {step + later for step in SPIKES for later in (1, 2, 3, 7)}


def test_a_lasting_change_is_flagged_and_then_accepted(result):
    after = [step for step in flagged(result, "shift") if step >= 120]
    assert after[0] == 120 and len(after) <= 8


def test_a_verdict_depends_on_neither_later_steps_nor_other_series(pipe, made_up, result):
    early = (made_up["item_id"] == "week with spikes") & (made_up["timestamp"] < DAYS[75])
    df = made_up[early].copy()
    df.loc[df.index[-1], "target"] = -500
    alone = detect_anomalies(df, pipe)
    np.testing.assert_allclose(alone[["lower", "upper"]], result.loc[early, ["lower", "upper"]], rtol=1e-4)


def test_covariates_explain_what_would_be_an_anomaly(pipe):
    promotion = np.isin(STEPS, [20, 43, 61, 88, 102, 125, 170, 190])
    df = table(shop=100 + noise(0) + 40 * (promotion & (STEPS != 190))).assign(promotion=promotion)
    options = {"last": 40, "step": 16}
    with_it, without = (detect_anomalies(df, pipe, covariates=names, **options) for names in (None, []))
    assert with_it["timestamp"].tolist() == DAYS[-40:].tolist()
    assert with_it["anomaly"][[10, 30]].tolist() == [False, True]  # the second promotion sold nothing more
    assert without["anomaly"][[10, 30]].tolist() == [True, False]


def test_closed_days_are_expected_and_leave_the_open_ones_their_range(pipe):
    is_open = STEPS % 7 < 5
    sales = (100 + noise(2).cumsum() + 12 * (STEPS == 184)) * is_open
    found = detect_anomalies(table(shop=sales).assign(open=is_open), pipe, last=70)
    assert found["anomaly"][184 - 130] and found["anomaly"].sum() <= 4
    assert not found["anomaly"][~is_open[-70:]].any()


@pytest.fixture(scope="module")
def with_zeros(pipe):
    series = {}
    for seed in range(3):
        random, is_open = np.random.default_rng(seed), (STEPS + 2 * seed) % 7 < 6
        rare = np.where(STEPS == 180, 25, random.poisson(0.05, len(STEPS)))
        series |= {
            f"closed {seed}": (100 + 5 * noise(seed)) * is_open * (150 - 2 * seed != STEPS)
            + 90 * (181 - 2 * seed == STEPS),
            f"rare {seed}": rare * (1, 1, 499.9)[seed],
            f"silent {seed}": random.poisson(5, len(STEPS)) * ((STEPS < 160) | (STEPS >= 174)),
        }
    series["bursts"] = np.random.default_rng(0).poisson(0.1, len(STEPS)) + 10 * (STEPS % 60 == 59)
    series["ended"] = np.random.default_rng(0).poisson(20, len(STEPS)) * (STEPS < 120)
    return detect_anomalies(table(**series), pipe, step=16, progress=False)


@pytest.mark.parametrize("seed", range(3))
def test_closed_days_are_no_anomalies_unless_they_are_out_of_turn(with_zeros, seed):
    own = with_zeros[with_zeros["item_id"] == f"closed {seed}"].reset_index()
    assert own.index[own["anomaly"] & (own["actual"] == 0)].tolist() == [150 - 2 * seed]
    assert own["anomaly"][181 - 2 * seed]


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_outranks_the_sales_of_a_rare_item(with_zeros, seed):
    scores = with_zeros.loc[with_zeros["item_id"] == f"rare {seed}", "score"].reset_index(drop=True)
    assert scores.pop(180) > 8 and scores.max() < 4
    assert len(flagged(with_zeros, f"rare {seed}")) <= 3


@pytest.mark.parametrize("seed", range(3))
def test_a_run_of_zeros_is_flagged_and_the_return_is_not(with_zeros, seed):
    found = set(flagged(with_zeros, f"silent {seed}"))
    assert found >= set(range(162, 174)) and len(found - set(range(160, 174))) <= 3


def test_one_burst_does_not_hide_the_next(with_zeros):
    assert set(flagged(with_zeros, "bursts")) >= {59, 119, 179}


def test_a_long_silence_is_an_end_and_the_columns_agree(with_zeros):
    assert [step for step in flagged(with_zeros, "ended") if step >= 120] == list(range(120, 153))
    outside = (with_zeros["actual"] < with_zeros["lower"]) | (with_zeros["actual"] > with_zeros["upper"])
    assert with_zeros["anomaly"].tolist() == outside.tolist() == (with_zeros["score"] > 2.5758293).tolist()


def test_gaps_and_several_targets(pipe):
    values = np.random.default_rng(0).uniform(-1, 1, (2, 60))
    values[0, :20], values[1, 40], values[1, 50] = np.nan, np.nan, 20
    with pytest.warns(UserWarning, match="no observation"):
        found = detect_anomalies(values, pipe, step=16, level=0.9999)
    assert found.loc[found["anomaly"], ["target_name", "timestamp"]].to_numpy().tolist() == [
        ["variate_1", 50]
    ]
    assert found.loc[100, ["actual", "predictions", "score"]].isna().tolist() == [True, False, True]


def test_an_anomaly_returns_to_the_history_in_stages():
    actual = np.where(STEPS == 10, 1000.0, 10.0)
    history = ShownHistory(actual, np.zeros(len(actual), dtype=bool))
    history.mute(10, expected=10, edge=12)
    assert [history.before(origin)[10] for origin in (11, 20, 100)] == [10, 12, 24]


def test_the_plot_rings_the_anomalies(result, tmp_path):
    figure = plot_forecast(result[result["item_id"] == "constant"], path=tmp_path / "plot.png")
    (rings,) = (line for line in figure.axes[0].lines if line.get_label() == "anomaly")
    assert (list(rings.get_xdata()), list(rings.get_ydata())) == ([DAYS[150]], [5.01])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (8, {}, "at least 8 before it"),
        (50, {"level": 99}, "between 0 and 1"),
        (50, {"last": 0}, "last must be"),
        (50, {"step": 33}, "limited to 32"),
        (50, {"cross_learning": True}, "another's future"),
    ],
)
def test_bad_requests(pipe, made_up, rows, options, message):
    with pytest.raises(ValueError, match=message):
        detect_anomalies(made_up[:rows], pipe, **options)
