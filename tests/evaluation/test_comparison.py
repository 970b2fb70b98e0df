import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.evaluation.comparison import compare

DAYS = pd.date_range("2024-01-01", periods=60)
COLUMNS = {"id_column": "shop", "timestamp_column": "day", "target": "units"}
OPTIONS = COLUMNS | {"prediction_length": 3, "windows": 4}


@pytest.fixture
def df():
    """Six shops that sell about 100 a day."""
    units = np.random.default_rng(0).normal(100, 5, 360)
    return pd.DataFrame({"shop": np.repeat(list("abcdef"), 60), "day": np.tile(DAYS, 6), "units": units})


def average(history, future, prediction_length):
    level = future["shop"].map(history.groupby("shop")["units"].mean())
    return future.assign(predictions=level, **{"0.1": level - 6.4, "0.9": level + 6.4})


def through(pipe, **columns):
    return lambda history, future, steps: pipe.predict_df(history, future, prediction_length=steps, **columns)


def test_models_are_scored_on_the_same_rows_as_each_alone(df):
    result = fx.backtest(df, {"last": LastValue(), "average": average}, **OPTIONS)
    assert result.summary.index.tolist() == ["last", "average", "Seasonal Naive", "Last value"]
    assert result.comparison.index.tolist() == result.summary.index[1:].tolist()
    np.testing.assert_allclose(
        result.comparison["ratio"], result.summary["CRPS"][1:] / result.summary["CRPS"].iloc[0]
    )
    ratio, low, high = result.comparison.loc["average"]
    assert low < ratio < high < 1
    assert f"average is better than last: its error (CRPS) is {1 - ratio:.0%} lower" in str(result)

    alone = fx.backtest(df, LastValue(), **OPTIONS)
    for name in ("scores", "by_step", "forecasts"):
        table = getattr(result, name)
        assert table["model_name"].tolist() == np.repeat(["last", "average"], len(table) // 2).tolist()
        pd.testing.assert_frame_equal(
            table[: len(table) // 2].drop(columns="model_name"), getattr(alone, name)
        )


def test_the_verdict_names_a_worse_model_and_admits_a_tie(df):
    text = str(fx.backtest(df, {"average": average, "last": LastValue(), "twin": average}, **OPTIONS))
    assert "last is worse than average" in text and "These windows cannot tell twin from average" in text
    one = fx.backtest(df[:60], {"last": LastValue(), "average": average}, **OPTIONS | {"windows": 1})
    assert one.comparison[["low", "high"]].isna().all(axis=None)
    assert "One window of one series cannot tell average from last" in str(one)


def test_a_perfect_model_is_told_from_any_other(df):
    def oracle(history, future, steps):
        return future.merge(df).rename(columns={"units": "predictions"})

    assert "oracle is better than last" in str(
        fx.backtest(df, {"last": LastValue(), "oracle": oracle}, **OPTIONS)
    )
    assert "last is worse than oracle" in str(
        fx.backtest(df, {"oracle": oracle, "last": LastValue()}, **OPTIONS)
    )


def test_windows_that_overlap_are_one_piece_of_evidence(df):
    options = COLUMNS | {"prediction_length": 10, "step": 1}
    models = {"last": LastValue(), "average": average}
    assert fx.backtest(df[:60], models, windows=10, **options).comparison["low"].isna().all()
    assert fx.backtest(df[:60], models, windows=11, **options).comparison["low"].notna().all()


def share_called_different(series, windows, factor, trials=100):
    """Losses of uneven series, with luck that each model has by series, by window and by row."""
    rng = np.random.default_rng(0)
    numbers = np.indices((series, windows)).reshape(2, -1)
    clear = 0
    for _ in range(trials):
        size = rng.lognormal(0, 1, (series, 1)) * rng.lognormal(0, 0.3, windows)
        luck = rng.normal(0, 0.05, (2, series, 1)) + rng.normal(0, 0.05, (2, 1, windows))
        first, second = size * np.exp(luck + rng.normal(0, 0.1, (2, series, windows)))
        _, low, high = compare({"a": first.ravel(), "b": factor * second.ravel()}, *numbers).loc["b"]
        clear += high < 1 or (factor == 1 and low > 1)
    return clear / trials


@pytest.mark.parametrize(("series", "windows"), [(3, 3), (2, 20), (30, 2), (30, 5)])
def test_equal_models_are_seldom_called_different(series, windows):
    assert share_called_different(series, windows, 1) <= 0.15  # 0.1, and the noise of so few trials


@pytest.mark.parametrize(("series", "windows"), [(5, 5), (30, 5)])
def test_a_clearly_better_model_is_called_so(series, windows):
    assert share_called_different(series, windows, 0.75) >= 0.9


def test_a_function_gets_only_what_was_known_in_the_users_names(df):
    df = df.assign(price=df["units"] + 1, visits=df["units"] + 2)[:-1]  # the last shop ends early
    calls = []

    def spy(history, future, steps):
        calls.append((history.copy(), future.copy(), steps))
        forecast = average(history, future, steps)
        history["units"] = future["price"] = 0.0  # which must not reach the next call
        return forecast

    fx.backtest(df, {"spy": spy}, known_covariates=["price"], gap=2, pooling=False, **OPTIONS)
    cutoffs = DAYS[[42, 45, 48, 51, 54]]
    for cutoff, (history, future, steps) in zip(cutoffs, calls, strict=True):
        assert steps == 5
        past = df[df["day"] <= cutoff].reset_index(drop=True)
        pd.testing.assert_frame_equal(history, past, check_like=True, check_dtype=False)
        ahead = df.loc[(df["day"] - cutoff).dt.days.between(1, 5), ["shop", "day", "price"]]
        pd.testing.assert_frame_equal(future.dropna(), ahead.reset_index(drop=True), check_dtype=False)


def test_a_column_that_is_filled_in_only_later_is_not_shown(df):
    df["closed_because"] = np.where(df["day"] == DAYS[-1], df["shop"] + " flooded", None)

    def check(history, future, steps):
        assert "flooded" not in history.to_csv() + future.to_csv()
        return average(history, future, steps)

    assert len(fx.backtest(df, {"check": check}, covariates=[], **OPTIONS).forecasts) == 72


@pytest.mark.parametrize("options", [{}, {"gap": 2}, {"aggregation": "sum"}])
def test_a_function_around_a_pipeline_scores_as_the_pipeline(df, options):
    df = df.assign(returns=df["units"] / 10)[:120]
    columns = COLUMNS | {"target": ["units", "returns"]}
    models = {"pipe": LastValue(), "function": through(LastValue(), **columns)}
    result = fx.backtest(df, models, **OPTIONS | columns | options)
    np.testing.assert_allclose(result.comparison.loc["function", "ratio"], 1, rtol=1e-2 if options else 1e-9)
    np.testing.assert_allclose(
        result.summary.loc["function", "MASE"], result.summary.loc["pipe", "MASE"], rtol=1e-2
    )


def test_each_model_gets_its_chances_and_its_paths(df):
    models = {"last": LastValue(), "average": average}
    result = fx.backtest(df[:60], models, num_samples=5, **OPTIONS)
    assert result.samples["model_name"].value_counts().to_dict() == {"last": 60, "average": 60}
    result = fx.backtest(df[:60], models, threshold=100, **OPTIONS)
    chances = result.forecasts.groupby("model_name")["chance_above"]
    assert chances.get_group("average").between(0.3, 0.7).all()


def test_a_function_may_give_only_points_and_in_any_order(df):
    def points(history, future, steps):
        return average(history, future, steps).drop(columns=["0.1", "0.9"])[::-1].astype({"day": str})

    result = fx.backtest(df, {"average": average, "points": points}, **OPTIONS)
    assert result.summary.loc["points", "MASE"] == result.summary.loc["average", "MASE"]
    assert result.summary.loc["points", "coverage"] == 0
    assert any(line.startswith("points: gives no quantiles") for line in result.summary.attrs["notes"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows["predictions"].to_numpy(), "'shop', 'day', 'predictions'.* found ndarray"),
        (
            lambda rows: rows.rename(columns={"predictions": "yhat"}),
            "found 18 rows with the columns .*'yhat'",
        ),
        (lambda rows: rows[rows["shop"] != "c"], "no row for series 'c' .* at 2024-02-18"),
        (
            lambda rows: rows.assign(day=rows["day"] - pd.Timedelta(days=1)),
            "no row for series 'a' .* at 2024-02-20",
        ),
        (lambda rows: pd.concat([rows, rows[-1:]]), "several rows for series 'f'"),
        (lambda rows: rows.assign(**{"0.9": np.nan}), "blank or infinite value for series 'a'"),
        (lambda rows: rows.assign(predictions="high"), "must hold numbers"),
        (lambda rows: rows.assign(target_name="sales"), "no row for series 'a' .'units'."),
    ],
)
def test_a_wrong_answer_is_a_clear_error(df, spoil, message):
    with pytest.raises(ValueError, match=f"The function 'mine' gave no usable forecast.*{message}"):
        fx.backtest(df, {"mine": lambda *inputs: spoil(average(*inputs))}, **OPTIONS)


def test_a_functions_own_error_says_where_it_was_called(df):
    with pytest.raises(KeyError, match="function 'mine' for the cutoff 2024-02-17"):
        fx.backtest(df, {"mine": lambda history, *_: history["y"]}, **OPTIONS)


@pytest.mark.parametrize(
    ("models", "options", "error", "message"),
    [
        ({}, {}, ValueError, "dict of models is empty"),
        ({"Last value": average}, {}, ValueError, "name of a baseline"),
        ({1: average}, {}, ValueError, "must be a text"),
        ({"a": 3}, {}, TypeError, "'a' must be a pipeline, .* found int"),
        ({"a": average, "b": "./nowhere"}, {}, FileNotFoundError, "No model at"),
        ({"a": average}, {"hierarchy": []}, ValueError, "cannot be backtested with hierarchy="),
    ],
)
def test_bad_models(df, models, options, error, message):
    with pytest.raises(error, match=message):
        fx.backtest(df, models, **OPTIONS | options)


def test_a_pipeline_a_model_and_a_folder_agree_and_a_pipeline_keeps_its_defaults(pipe, df):
    short = type(pipe)(pipe.model, context_length=8)
    models = {"short": short, "pipe": pipe, "model": pipe.model, "folder": fx.DEFAULT_CHECKPOINT}
    crps = fx.backtest(df[:60], models, **OPTIONS | {"windows": 1}).summary["CRPS"]
    assert crps["pipe"] == crps["model"] == crps["folder"] != crps["short"]


def test_a_scored_forecast_takes_a_name(df):
    forecast = LastValue().predict_df(df[df["day"] < DAYS[-3]], prediction_length=3, **COLUMNS)
    result = fx.score(forecast, df, name="LightGBM")
    assert result.summary.index.tolist() == ["LightGBM", "Seasonal Naive", "Last value"]
    assert result.summary.loc["LightGBM", "MASE"] == result.summary.loc["Last value", "MASE"]
    assert "LightGBM's error" in str(result) and "Falcon-X" not in str(result)


def test_the_command_compares_named_models(df, tmp_path, monkeypatch, capsys):
    loaded = []
    monkeypatch.setattr(
        "falcon_x_hf.loading.load_pipeline", lambda path, **_: loaded.append(path) or LastValue()
    )
    monkeypatch.chdir(tmp_path)
    df.to_csv("sales.csv", index=False)
    (tmp_path / "lr=0.1").mkdir()
    line = "backtest sales.csv --horizon 3 --scores scores.csv --model"
    assert main(f"{line} base= --model tuned=runs/tuned --model lr=0.1".split()) == 0
    assert loaded == [fx.DEFAULT_CHECKPOINT, "runs/tuned", "lr=0.1"]
    assert "These windows cannot tell tuned from base" in capsys.readouterr().out
    assert pd.read_csv("scores.csv")["model_name"].unique().tolist() == ["base", "tuned", "lr=0.1"]

    assert main(f"{line} runs/tuned".split()) == 0
    assert loaded[-1] == "runs/tuned" and "model_name" not in pd.read_csv("scores.csv")
    assert main(f"{line} a=one --model a=other".split()) == 1
    assert "Two models are named 'a'" in capsys.readouterr().err
