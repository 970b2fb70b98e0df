"""Tables as they come from tills, meters and planners are read rightly by default, whole or in partitions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue, panel_of

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.finetuning.user_data import open_entities

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("2024-01-01", periods=400)
HOURS = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
DAILY_SUMS = {"freq": "D", "aggregate": "sum"}
seeds = pytest.mark.parametrize("seed", range(3))
same = np.testing.assert_array_equal


def table(stamps, target=1.5, **more):
    return pd.DataFrame({"timestamp": stamps, "target": target, **more})


def panel(**tables):
    return pd.concat([df.assign(item_id=name) for name, df in tables.items()], ignore_index=True)


def values(df, **options):
    return panel_of(df, **options).targets[0]


def predict(df, future=None, horizon=3, **options):
    """The result, and the entities that the pipeline was given."""
    pipe = LastValue()
    return pipe.predict_df(df, future, prediction_length=horizon, **options), pipe.entities


def starts(result):
    return result.groupby("item_id")["timestamp"].min().to_dict()


@pytest.mark.parametrize("code", [-999, -99.99, 999.9, 9999, 65535, 9.96921e36])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_far_off_codes_are_missing_everywhere(code, dtype):
    readings = np.random.default_rng(0).normal(5, 6, 43).astype(dtype)
    readings[[7, 39, 41]] = code
    df = table(DAYS[:43], readings, wind=readings)
    result, (entity,) = predict(df[:40], df[40:])
    expected = np.where(np.isin(np.arange(43), [7, 39, 41]), np.nan, readings)
    same(entity["target"][0], expected[:40])
    same(np.r_[entity["past_covariates"]["wind"], entity["future_covariates"]["wind"]], expected)
    assert result["timestamp"][0] == DAYS[40]
    assert result.attrs["notes"][0].startswith(f"missing: {code:.7g} in 'target', 'wind'")
    result, (entity,) = predict(df[:40], df[40:], na_values=[])
    same(np.r_[entity["target"][0], entity["future_covariates"]["wind"]], readings)
    assert result.attrs["notes"] == []


@pytest.mark.parametrize(
    "amounts",
    [[950, 999, 870], [19.99, 9.99, 99.99], [19.99, 9.99, -99.99], [0, 0, 999], [999] * 3, [-700, 40, -999]],
)
def test_nines_that_are_real_stay(amounts):
    same(values(table(DAYS[:3], amounts)), amounts)


def test_a_code_is_judged_by_its_own_series_and_before_rows_are_merged():
    df = panel(small=table(DAYS[:3], [3, 999, 5]), large=table(DAYS[:3], [900, 999, 950]))
    same(values(df), [3, np.nan, 5, 900, 999, 950])
    df = table(HOURS[:96], wind=np.where(np.arange(96) % 24 == 5, -999, 4.0))
    _, (entity,) = predict(df[:72], df[72:], 1, freq="D", aggregate="mean")
    same(np.r_[entity["past_covariates"]["wind"], entity["future_covariates"]["wind"]], 4)


def test_targets_are_summed_and_covariates_averaged():
    df = table(DAYS[:6].repeat([1, 4, 2, 3, 2, 5]), 2.5, price=10.0, rain=1.0)
    _, (entity,) = predict(df[:10], df[10:], 2, **DAILY_SUMS)
    same(entity["target"][0], [2.5, 10, 5, 7.5])
    same(np.r_[entity["past_covariates"]["price"], entity["future_covariates"]["price"]], 10)
    _, (entity,) = predict(df[:10], df[10:], 2, aggregate={"target": "sum", "rain": "sum"})
    same(entity["past_covariates"]["price"], 10)
    same(np.r_[entity["past_covariates"]["rain"], entity["future_covariates"]["rain"]], [1, 4, 2, 3, 2, 5])
    for wrong, message in (({"rain": "sum"}, "the target 'target'"), ({"snow": "sum"}, "names 'snow'")):
        with pytest.raises(ValueError, match=message):
            predict(df, aggregate=wrong)


def test_covariates_do_not_give_a_day_without_a_sale_away():
    df = table(DAYS[[0, 0, 3, 3, 5]], 2.5, price=[9, 11, 8, 8, 12], shelf=list("aabbc"))
    series = panel_of(df, **DAILY_SUMS)
    same(series.covariates["price"], [10, 10, 10, 8, 8, 12])
    assert "".join(series.covariates["shelf"]) == "aaabbc"


def orders(seed, rate, timed=False):
    rng = np.random.default_rng(seed)
    stamps = DAYS.repeat(rng.poisson(rate, len(DAYS)))
    stamps += pd.to_timedelta(rng.integers(0, 86_400, len(stamps)) * timed, unit="s")
    return table(stamps, rng.uniform(20, 80, len(stamps)).round(2))


@seeds
@pytest.mark.parametrize("rate", [0.1, 1, 4])
@pytest.mark.parametrize("timed", [False, True])
def test_a_day_without_a_transaction_is_zero(seed, rate, timed):
    df = orders(seed, rate, timed)
    for freq in ("D", "W"):
        expected = df.resample(freq, on="timestamp")["target"].sum()
        found = values(df, freq=freq, aggregate="sum")
        np.testing.assert_allclose(found[1:-1], expected[1:-1])
    assert np.isnan(values(df, empty_steps="missing", **DAILY_SUMS)).any()
    assert np.isnan(values(df, freq="D", aggregate="mean")).any()


@seeds
@pytest.mark.parametrize("rate", [0.4, 1, 3])
def test_counts_that_omit_their_zeros(seed, rate):
    counts = np.random.default_rng(seed).poisson(rate, 364)
    counts[[0, -1]] = 1
    df = table(DAYS[:364], counts)[counts > 0]
    same(values(df), counts)
    same(values(df, freq="W", aggregate="sum"), counts.reshape(-1, 7).sum(axis=1))
    # With a 0 among them, or far from 0, an absent row is unknown.
    for other in (df["target"] - 1, df["target"] + 20, df["target"] * 0.1 + 3.33):
        same(np.isnan(values(df.assign(target=other))), counts == 0)


def meter(seed, lost, stamps=HOURS):
    kept = np.random.default_rng(seed).random(len(stamps)) > lost
    return table(stamps, 10.5), kept


@seeds
@pytest.mark.parametrize("lost", [0.05, 0.3])
@pytest.mark.parametrize("blank", [False, True])
def test_lost_readings_are_made_up_for(seed, lost, blank):
    df, kept = meter(seed, lost)
    kept[[0, -1]], kept[48:68], kept[120:144] = True, False, False
    found = values(df.assign(target=df["target"].where(kept)) if blank else df[kept], **DAILY_SUMS)
    np.testing.assert_allclose(found, np.where(kept.reshape(-1, 24).sum(axis=1) >= 12, 252, np.nan))


@pytest.mark.parametrize(
    ("stamps", "freq"),
    [
        (pd.bdate_range("2024-01-01", "2024-12-31"), "MS"),
        (pd.date_range("2024-01-01", "2024-12-31", freq="7D"), "MS"),
        (pd.date_range("2020-01-01", "2024-12-31", freq="SMS"), "YS"),
        (pd.date_range("2020-01-01", "2024-12-31", freq="ME"), "QS"),
        (HOURS[(HOURS.hour > 8) & (HOURS.hour < 17) & (HOURS.day_of_week < 6)], "W"),
        (pd.date_range("2024-03-25", "2024-04-05 23:00", freq="h", tz="Europe/Berlin"), "D"),
        (HOURS[:240].union(pd.date_range(HOURS[240], periods=960, freq="15min")), "D"),
        (HOURS + pd.to_timedelta(np.random.default_rng(0).integers(0, 90, len(HOURS)), unit="s"), "D"),
    ],
)
def test_whole_readings_are_only_summed(stamps, freq):
    expected = pd.Series(1.5, stamps).resample(freq).sum().to_numpy()
    found = values(table(stamps), freq=freq, aggregate="sum")
    same(found[1:-1], expected[1:-1])
    assert all(np.isnan(found[at]) or found[at] == expected[at] for at in (0, -1))


def test_a_summed_covariate_that_covers_a_part_of_its_step():
    df = table(HOURS[:120], rain=1.0)
    options = {"freq": "D", "aggregate": {"target": "sum", "rain": "sum"}}
    _, (entity,) = predict(df[:72], df[72:102].drop(index=[80, 81]), **options)
    np.testing.assert_allclose(entity["future_covariates"]["rain"], [24, np.nan, np.nan])


def planned(days=40, plan=5):
    steps = np.arange(days + plan)
    past = np.where(steps < days, steps + 0.5, np.nan)
    return table(DAYS[steps], past, promo=steps % 3 * 1.0, visitors=past, kind=np.where(steps % 2, "a", "b"))


@pytest.mark.parametrize("horizon", [3, 5, 8])
def test_last_rows_without_a_target_are_the_plan(horizon):
    df = panel(a=planned(), b=planned().drop(index=[38, 39]))
    result, entities = predict(df, horizon=horizon)
    assert starts(result) == {"a": DAYS[40], "b": DAYS[40]}
    for entity in entities:
        assert entity["target"].shape == (1, 40)
        assert list(entity["future_covariates"]) == ["promo", "kind"]
        same(entity["future_covariates"]["promo"], [1, 2, 0, 1, 2, np.nan, np.nan, np.nan][:horizon])


def test_a_plan_is_no_history_on_any_route():
    df, pipe = planned(), LastValue()
    result = fx.backtest(df, pipe, prediction_length=5, windows=1)
    same(result.forecasts["actual"], df["target"][35:40])
    assert list(pipe.entities[0]["future_covariates"]) == ["promo", "kind"]
    assert result.forecasts.attrs["notes"][0].startswith("plan:")
    fx.backtest(df, pipe, prediction_length=6, windows=1)  # nothing says that six steps are known
    assert "future_covariates" not in pipe.entities[0]
    assert open_entities(df).read(0).lengths == [40]


def test_anomalies_stop_before_the_plan(pipe):
    result = fx.detect_anomalies(planned(10), pipe, covariates=["promo"])
    assert result["timestamp"].tolist() == DAYS[:10].tolist()
    assert result.attrs["notes"][0].startswith("plan:")


def test_blank_rows_that_are_no_plan():
    df = planned()
    assert predict(df[["timestamp", "target"]])[0]["timestamp"][0] == DAYS[45]
    assert predict(df, table(DAYS[45:48], promo=1.0))[0]["timestamp"][0] == DAYS[45]
    result, entities = predict(panel(a=df, b=df.fillna(1.0)))
    assert starts(result) == {"a": DAYS[45], "b": DAYS[45]} and "future_covariates" not in entities[0]


def test_a_plan_for_a_part_of_the_horizon():
    df = table(DAYS[:47], heat=np.arange(47.0))
    result, (entity,) = predict(df[:40], df[40:], 30)
    same(entity["future_covariates"]["heat"], [*range(40, 47), *[np.nan] * 23])
    assert "23 of the horizon's 30 steps have no row" in result.attrs["notes"][0]


def shops():
    ends = {"a": 200, "b": 200, "c": 200, "late": 196, "closed": 90}
    return panel(**{name: table(DAYS[:end], price=2.5) for name, end in ends.items()})


def test_series_start_after_the_common_end():
    with pytest.warns(UserWarning, match="seems to have ended: the series 'closed'"):
        result, entities = predict(shops())
    assert starts(result) == dict.fromkeys(["a", "b", "c", "late"], DAYS[200])
    same(entities[3]["target"][0, 195:], [1.5, *[np.nan] * 4])
    assert len(entities[3]["past_covariates"]["price"]) == 200
    assert fx.backtest(shops(), LastValue(), prediction_length=3).forecasts["actual"].notna().all()


def test_own_ends_on_request():
    ends = starts(predict(shops(), own_ends=True)[0])
    assert [ends[name] for name in ("a", "late", "closed")] == DAYS[[200, 196, 90]].tolist()
    assert predict(planned(), own_ends=True)[0]["timestamp"][0] == DAYS[45]


def test_future_df_may_ask_for_an_ended_series():
    ahead = panel(**{name: table(DAYS[200:203], price=3.0) for name in ["a", "b", "c", "late", "closed"]})
    assert set(starts(predict(shops(), ahead)[0]).values()) == {DAYS[200]}
    own = pd.concat(
        [ahead[:9], panel(late=table(DAYS[196:199], price=1), closed=table(DAYS[90:93], price=1))]
    )
    assert [starts(predict(shops(), own)[0])[name] for name in ("late", "closed")] == [DAYS[196], DAYS[90]]
    with pytest.warns(UserWarning, match="the series 'closed'"):
        assert len(starts(predict(shops(), ahead[:9])[0])) == 4


@pytest.mark.parametrize("ends", [[50, 120, 200], [50, 200], [100] * 10 + [200] * 7])
def test_series_that_end_all_over_keep_their_ends(ends):
    result, _ = predict(panel(**{f"s{n:02}": table(DAYS[:end]) for n, end in enumerate(ends)}))
    assert list(starts(result).values()) == DAYS[ends].tolist()


def test_series_that_count_their_own_steps_keep_their_ends():
    df = shops().assign(timestamp=lambda df: df.groupby("item_id").cumcount())
    assert starts(predict(df)[0])["closed"] == 90


def test_an_ended_column_is_left_out_but_a_seasonal_one_is_not():
    steps = np.arange(300)
    df = pd.DataFrame({"euro": 1.5, "mark": 2.5, "ice": 3.5, "slow": 4.5}, DAYS[steps])
    df = df.mask(np.stack([steps < 0, steps > 60, steps % 150 > 60, steps > 290], axis=1))
    with pytest.warns(UserWarning, match="the targets 'mark'"):
        result, _ = predict(df, horizon=2)
    assert result["target_name"].tolist() == ["euro", "euro", "ice", "ice", "slow", "slow"]
    assert result["predictions"].tolist() == [1.5, 1.5, 3.5, 3.5, 4.5, 4.5]


@pytest.mark.parametrize("stamps", [DAYS[:364:7], DAYS[:364:7].delete(9), DAYS[DAYS.day == 1][:12]])
@pytest.mark.parametrize("options", [{}, {"freq": "D"}, DAILY_SUMS])
def test_a_coarser_series_is_named(stamps, options):
    with pytest.raises(ValueError, match=r"only every (7|29) steps in series 'slow'.*freq="):
        predict(panel(daily=table(DAYS[:364], 100.0), slow=table(stamps, 700.0)), **options)


def test_mixed_frequencies_can_be_summed_to_the_coarser():
    df = panel(daily=table(DAYS[:364], 100.0), slow=table(DAYS[:364:7], 700.0))
    same(values(df, freq="W", aggregate="sum"), [700] * 104)
    wide = df.pivot(index="timestamp", columns="item_id", values="target")
    with pytest.raises(ValueError, match="'slow' has a value only every 7 steps"):
        predict(wide, aggregation="sum")


@pytest.mark.parametrize(("how", "place"), [("first", 0), ("last", 2)])
def test_ties_run_backwards_with_their_table(how, place):
    df = table(DAYS[:20].repeat(3), np.arange(60.0))
    by_month = pd.concat([df[:30][::-1], df[30:][::-1]])
    for rows in (df, df[::-1], by_month):
        same(values(rows, aggregate=how), np.arange(place, 60, 3))
    same(values(panel(a=df, b=df[::-1]), aggregate=how), np.tile(np.arange(place, 60, 3), 2))


def test_the_commands_take_the_same_choices(tmp_path, monkeypatch, capsys):
    pipe = LastValue()
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    path = str(tmp_path / "lines.csv")
    table(DAYS[:4].repeat(2), 2.5, rain=[1, 1, 1, -999] * 2).to_csv(path, index=False)
    command = ["forecast", "--horizon", "1", "--target", "target", "--aggregate"]
    assert main([*command, "sum", path]) == 0
    same(pipe.entities[0]["past_covariates"]["rain"], 1)
    assert "'rain'\nmissing: -999 in 'rain'" in capsys.readouterr().err
    assert main([*command, "target=sum", "rain=sum", path, "--na-values"]) == 0
    same(pipe.entities[0]["past_covariates"]["rain"], [2, -998] * 2)
    assert main([*command, "sum", "rain=sum", path]) == 2


def till():
    return panel(busy=orders(0, 3, True), rare=orders(1, 0.1, True), steady=table(DAYS[:50], 30.5))


def meters():
    df, kept = meter(0, 0.3)
    return panel(a=df[kept], b=df[:500], c=df[::2], d=df[5:])


def counts():
    df = table(DAYS[:60], np.random.default_rng(0).poisson(1, 60))
    return panel(a=df[df["target"] > 0], b=table(DAYS[:40], 30), c=table(DAYS[[3, 30]], 2))


def plans():
    df = planned()
    return panel(a=df, b=df[:40], c=df.drop(index=39))


def spellings():
    df = table(DAYS[:30], np.arange(30.0), price=2.5)
    return panel(**{"Berlin": df[:28], "berlin ": df[28:], "Bonn": df[::-1]})


@pytest.mark.parametrize(
    ("make", "future", "options"),
    [
        (till, None, DAILY_SUMS),
        (meters, None, DAILY_SUMS),
        (counts, None, {}),
        (plans, None, {}),
        (shops, panel(**{name: table(DAYS[200:202], price=3.0) for name in "abc"}), {}),
        (spellings, panel(**{name: table(DAYS[30:33], price=3.0) for name in ("BERLIN", "bonn")}), {}),
    ],
)
def test_partitions_do_not_matter(make, future, options, monkeypatch):
    dask, dd = (pytest.importorskip(name) for name in ("dask", "dask.dataframe"))
    df, whole, parts = make(), LastValue(), LastValue()
    monkeypatch.setattr("falcon_x_hf.integrations.cluster.worker.shared_pipeline", lambda *_: parts)
    with dask.config.set(scheduler="sync"), warnings.catch_warnings(action="ignore"):
        expected = whole.predict_df(df, future, prediction_length=3, **options)
        lazy = dd.from_pandas(df, 2, sort=False)
        found = fx.predict_dask(lazy, future, prediction_length=3, partitions=6, **options).compute()
    assert starts(found) == starts(expected)
    assert set(found.attrs["notes"]) <= set(expected.attrs["notes"])
    assert len(parts.calls) > 1
    seen = {entity["item_id"]: entity for entities, _ in parts.calls for entity in entities}
    for entity in whole.entities:
        for key in ("target", "past_covariates", "future_covariates"):
            np.testing.assert_equal(seen[entity["item_id"]].get(key), entity.get(key))
