"""Explanations, and the options of the in-context stage, wherever tables are forecast."""

import holidays
import numpy as np
import pandas as pd
import pytest

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.forecasting.chunks import floored_effects

DAYS = pd.date_range("2023-09-01", "2024-07-10")
HORIZON = 10
KNOWN = ["promotion", "junk", "open"]
PARTS = ["baseline", "effect_promotion", "effect_junk", "effect_open", "effect_calendar", "effect_holidays"]


@pytest.fixture(scope="module")
def shop():
    """Sells 100, 40 more in a promotion, 30 less on a holiday (4 July is step 3), and nothing when closed."""
    random, steps = np.random.default_rng(0), np.arange(-len(DAYS), 0) + HORIZON
    table = pd.DataFrame({"item_id": "shop", "timestamp": DAYS, "junk": random.normal(size=len(DAYS))})
    table["promotion"] = np.where(steps < 0, random.random(len(DAYS)) < 0.15, steps == 7)
    table["open"] = steps % 23 != 0
    off = [day in holidays.US(years=day.year) for day in DAYS]
    table["target"] = (
        100 + 40 * table["promotion"] - 30 * np.array(off) + random.normal(size=len(DAYS))
    ) * table["open"]
    return table[["item_id", "timestamp", "target", *KNOWN]]


@pytest.fixture(scope="module")
def tables(shop):
    return shop[:-HORIZON], shop[-HORIZON:].drop(columns="target")


@pytest.fixture(scope="module")
def why(pipe, tables):
    return pipe.predict_df(*tables, prediction_length=HORIZON, holidays="US", explain=True)


def test_the_parts_are_the_true_ones_and_sum_to_the_forecast(pipe, tables, why):
    assert list(why.columns[-6:]) == PARTS
    np.testing.assert_allclose(why[PARTS].sum(axis=1), why["predictions"], atol=1e-9)
    truth = np.zeros((HORIZON, 6))
    truth[:, 0], truth[7, 1], truth[0, 3], truth[3, 5] = 100, 40, -100, -30
    np.testing.assert_allclose(why[PARTS], truth, atol=6)
    plain = pipe.predict_df(*tables, prediction_length=HORIZON, holidays="US")
    pd.testing.assert_frame_equal(why.drop(columns=[*PARTS, "holiday_name"]), plain)
    assert why["holiday_name"].dropna().to_dict() == {3: "Independence Day"}


def test_the_effects_on_a_total_are_those_on_its_steps(pipe, tables, why):
    total = pipe.predict_df(
        *tables, prediction_length=HORIZON, holidays="US", explain=True, aggregation="sum"
    )
    np.testing.assert_allclose(total[PARTS[1:]].iloc[0], why[PARTS[1:]].sum())
    np.testing.assert_allclose(total[PARTS].sum(axis=1), total["predictions"])


def test_an_effect_takes_away_no_more_than_there_was():
    effects = {"price": np.array([[-30.0, -30.0]]), "calendar": np.array([[5.0, 5.0]])}
    named = floored_effects(effects, lift=np.array([[0.0, 10.0]]))
    np.testing.assert_allclose([named["price"], named["calendar"]], [[[-30, -20]], [[5, 5]]])


def test_the_mean_of_intermittent_demand_follows_a_promotion(pipe):
    random = np.random.default_rng(0)
    promotion = random.random(500) < 0.2
    demand = random.poisson(np.where(promotion, 3, 0.3))
    entity = {"target": demand, "past_covariates": {"promotion": promotion}}
    forecast = pipe(entity | {"future_covariates": {"promotion": [True] * 3}}, 3)
    assert forecast.effects["promotion"].shape == (3,)
    np.testing.assert_allclose(forecast.mean, 3, rtol=0.2)


def test_an_explanation_needs_the_stage(pipe, tables):
    with pytest.raises(ValueError, match="Set in_context=True"):
        pipe.predict_df(*tables, prediction_length=HORIZON, explain=True, in_context=False)


def test_the_plot_has_a_bar_for_each_effect(tables, why, tmp_path):
    _, effects = fx.plot_forecast(why, tables[0], path=tmp_path / "why.png").axes
    bars = {own.get_label(): own.datavalues for own in effects.containers}
    np.testing.assert_allclose(bars["effect of promotion"], why["effect_promotion"], atol=1e-9)


def test_the_command_line_says_what_it_used(pipe, tables, why, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    for name, table in zip(("past", "future"), tables, strict=True):
        table.to_parquet(f"{name}.parquet")

    def run(words):
        line = f"forecast past.parquet --future future.parquet --horizon {HORIZON} -o out.parquet {words}"
        return main(line.split()), capsys.readouterr().err

    code, said = run("--holidays US --explain")
    assert code == 0 and "effects: 'open' 11." in said and "'promotion' 4." in said and "holidays 3." in said
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), why, check_dtype=False, check_like=True)
    assert "the in-context stage is off" in run("--no-in-context")[1]
    alone = pipe.predict_df(*tables, prediction_length=HORIZON, in_context=False)
    np.testing.assert_allclose(pd.read_parquet("out.parquet")["0.9"], alone["0.9"], rtol=1e-5)
    assert run("--no-holidays --no-pooling --explain")[0] == 0
    assert not pd.read_parquet("out.parquet")["effect_holidays"].any()
    assert "Set --in-context" in run("--no-in-context --explain")[1]
    code, said = run("--holidays Germany")
    assert code == 1 and "in --holidays" in said and "DE (Germany)" in said


def test_a_backtest_takes_the_options(pipe, shop, why):
    options = {"prediction_length": HORIZON, "windows": 1, "known_covariates": KNOWN}
    result = fx.backtest(shop, pipe, holidays="US", explain=True, **options)
    np.testing.assert_allclose(result.forecasts[PARTS], why[PARTS], atol=1e-3)
    alone = fx.backtest(shop, pipe, in_context=False, **options)
    assert result.summary["CRPS"].iloc[0] < alone.summary["CRPS"].iloc[0] / 2


def test_a_holiday_is_no_anomaly(pipe, shop):
    shop = shop[shop["timestamp"] <= "2024-07-04"]
    latest = [fx.detect_anomalies(shop, pipe, last=1, step=16, holidays=code) for code in ("US", None)]
    assert [own["anomaly"].item() for own in latest] == [False, True]


@pytest.mark.parametrize("options", [{"holidays": {"shop": "US"}, "explain": True}, {"in_context": False}])
def test_dask_takes_the_options(pipe, tables, options):
    dd = pytest.importorskip("dask.dataframe")
    options = options | {"prediction_length": HORIZON}
    with pytest.importorskip("dask").config.set(scheduler="sync"):
        found = fx.predict_dask(dd.from_pandas(tables[0], 2), tables[1], **options).compute()
    pd.testing.assert_frame_equal(found, pipe.predict_df(*tables, **options), check_dtype=False, atol=1e-3)
