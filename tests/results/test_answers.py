"""Horizons by date, totals by target and with their actuals, chances and sample paths, on every route."""

import io

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.serving.endpoint import Endpoint

MONTHS = pd.date_range("2022-01", "2026-08", freq="MS")
YEAR = {"until": "2027-02", "aggregation_freq": "YS", "with_actuals": True}
BY_TARGET = {"revenue": "sum", "cash": "last"}
close = np.testing.assert_allclose


@pytest.fixture
def ledger():
    rng = np.random.default_rng(0)
    revenue = 100 + rng.normal(0, 5, len(MONTHS))
    return pd.DataFrame({"month": MONTHS, "revenue": revenue, "cash": 500 + (revenue - 100).cumsum()})


@pytest.mark.parametrize(
    ("stamps", "until", "steps"),
    [
        (MONTHS, "2026-12-31", 4),
        (MONTHS, "31 December 2026", 4),
        (MONTHS + pd.offsets.MonthEnd(0), "2026-12", 4),
        (pd.bdate_range("2024-01-01", "2024-03-01"), pd.Timestamp("2024-03-11"), 6),
        (pd.date_range("2024-03-20", "2024-03-29 23:00", freq="h", tz="Europe/Berlin"), "2024-03-31", 47),
        (np.arange(30), 35, 6),
    ],
)
def test_a_horizon_by_date(stamps, until, steps):
    assert len(LastValue().predict_df(pd.DataFrame({"timestamp": stamps, "y": 1.5}), until=until)) == steps


def test_series_with_their_own_ends_all_stop_at_the_date():
    days = pd.date_range("2024-01-01", periods=31)
    table = pd.concat([pd.DataFrame({"item_id": n, "timestamp": days[:n], "target": 2.0}) for n in (20, 31)])
    request = {"until": "2024-02-03", "own_ends": True}
    assert LastValue().predict_df(table, **request).groupby("item_id").size().tolist() == [14, 3]
    totals = LastValue().predict_df(table, **request, aggregation="sum", aggregation_freq="MS")
    assert totals["steps"].tolist() == [11, 3, 3] and totals["partial"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "2026-08-31"}, "starts only at 2026-09-01"),
        ({"until": "soon"}, "until= must be a date"),
        ({"until": "01/02/2027"}, "until= must be a date such as"),
        ({"until": "2026-12", "prediction_length": 3}, "not both"),
        ({"aggregation": {"revenue": "sum"}}, "how to total the target 'cash'"),
        ({"aggregation": BY_TARGET | {"costs": "sum"}}, "names 'costs'"),
        ({"aggregation": "sum", "with_actuals": True}, "needs totals by calendar period"),
        ({"threshold": "high"}, "must be a number"),
        ({"threshold": {"costs": 1}}, "names 'costs'"),
        ({"num_samples": 5, "mean": True}, "Leave out mean="),
        ({"num_samples": 10**8}, "limited to"),
    ],
)
def test_what_cannot_be_answered(ledger, options, message):
    with pytest.raises(ValueError, match=message):
        LastValue().predict_df(ledger, **options)


def test_each_kind_of_total_agrees_with_the_steps(pipe, ledger):
    steps = pipe.predict_df(ledger, prediction_length=6, mean=True).groupby("target_name", sort=False)
    totals = pipe.predict_df(
        ledger, prediction_length=6, mean=True, aggregation={"revenue": "mean", "cash": "last"}
    )
    close(totals["mean"], [steps["mean"].mean()["revenue"], steps["mean"].last()["cash"]])
    close(totals.loc[1, ["0.1", "0.9"]].astype(float), steps[["0.1", "0.9"]].last().loc["cash"], rtol=1e-4)
    sums = pipe.predict_df(ledger, prediction_length=6, aggregation="sum")
    close(totals.loc[0, "0.9"], sums.loc[0, "0.9"] / 6)


@pytest.mark.parametrize("kind", ["sum", "mean", "last", "max", "min"])
def test_a_period_includes_its_actuals(pipe, ledger, kind):
    request = YEAR | {"target": "revenue", "covariates": [], "aggregation": kind}
    result = pipe.predict_df(ledger, **request, mean=True)
    assert result["month"].tolist() == pd.to_datetime(["2026", "2027"]).tolist()
    assert (result["steps"].tolist(), result["partial"].tolist()) == ([12, 2], [False, True])
    booked = ledger["revenue"][-8:]
    close(
        result["actual_so_far"],
        [booked.iloc[-1] if kind == "last" else booked.agg(kind), 0 if kind == "sum" else np.nan],
    )

    paths = pipe.predict_df(ledger, target="revenue", covariates=[], until="2026-12", num_samples=2000)
    years = pd.concat(
        [
            pd.DataFrame([booked.tolist()] * 2000),
            paths.pivot(index="sample", columns="month", values="predictions"),
        ],
        axis=1,
    )
    expected = years.iloc[:, -1] if kind == "last" else years.agg(kind, axis=1)
    close(
        result.loc[0, ["0.1", "0.9", "mean"]].astype(float),
        [*expected.quantile([0.1, 0.9]), expected.mean()],
        rtol=0.01,
    )
    close(pipe.predict_df(ledger, **request, num_samples=2000)["predictions"][::2], expected, rtol=0.2)


def test_actuals_that_are_lacking(ledger):
    young = LastValue().predict_df(ledger[-5:], **YEAR, aggregation="sum")
    assert (young["steps"][0], young["partial"][0], young["month"][0]) == (9, True, MONTHS[-5])
    ledger.loc[len(ledger) - 3, "revenue"] = np.nan
    with pytest.raises(ValueError, match=r"'revenue'.* no value on 1 of the steps"):
        LastValue().predict_df(ledger, **YEAR, aggregation=BY_TARGET)
    means = LastValue().predict_df(ledger, **YEAR, aggregation="mean")
    close(means["actual_so_far"][0], ledger["revenue"][-8:].mean())


@pytest.mark.parametrize("options", [{"prediction_length": 3}, YEAR | {"aggregation": BY_TARGET}])
def test_the_chance_of_passing_a_quantile_is_the_rest(pipe, ledger, options):
    first = pipe.predict_df(ledger, **options).groupby("target_name").first()
    thresholds = {"revenue": first.loc["revenue", "0.8"], "cash": first.loc["cash", "0.1"]}
    chances = pipe.predict_df(ledger, **options, threshold=thresholds).groupby("target_name")["chance_above"]
    close(chances.first()[["revenue", "cash"]], [0.2, 0.9], atol=0.002)
    one = pipe.predict_df(ledger, **options, threshold={"cash": -1e9}).groupby("target_name")["chance_above"]
    close(one.first()[["revenue", "cash"]], [np.nan, 1])


def test_chances_of_whole_numbers_are_those_of_their_paths(pipe):
    table = pd.DataFrame({"timestamp": np.arange(200), "y": np.random.default_rng(0).poisson(1, 200)})
    request = {"prediction_length": 2, "integers": True}
    paths = pipe.predict_df(table, **request, num_samples=4000)
    expected = (paths["predictions"] > 1).groupby(paths["timestamp"]).mean()
    close(pipe.predict_df(table, **request, threshold=1)["chance_above"], expected, atol=0.025)


def test_paths_follow_each_other(pipe, ledger):
    paths = pipe.predict_df(ledger, prediction_length=3, num_samples=2)
    assert list(paths) == ["month", "target_name", "sample", "predictions"]
    assert paths["sample"].tolist() == [0, 0, 0, 1, 1, 1] * 2
    expected = pipe({"target": ledger[["revenue", "cash"]].T.to_numpy(), "start": "2022-01", "freq": "MS"}, 3)
    close(paths["predictions"], expected.sample(2).swapaxes(0, 1).ravel(), rtol=1e-4)
    with pytest.raises(ValueError, match="no bands"):
        fx.plot_forecast(paths, ledger)
    with pytest.raises(ValueError, match="paths"):
        fx.score(paths, ledger)


def test_a_backtest_scores_the_whole_year(pipe, ledger):
    request = {"aggregation": BY_TARGET, "aggregation_freq": "YS", "with_actuals": True, "threshold": 1200}
    result = fx.backtest(ledger[:48], pipe, prediction_length=4, windows=1, **request).forecasts
    close(result["actual"], [ledger["revenue"][36:48].sum(), ledger["cash"][47]])
    close(result["seasonal_naive"][0], ledger["revenue"][36:44].sum() + ledger["revenue"][32:36].sum())
    forecast = pipe.predict_df(ledger[:44], until="2025-12", **request)
    columns = ["predictions", "chance_above", "actual_so_far"]
    close(result[columns], forecast[columns], rtol=1e-4)
    for saved in (forecast, result):  # the baselines see the months that were booked, too
        scored = fx.score(saved, ledger).forecasts
        close(scored[["actual", "seasonal_naive"]], result[["actual", "seasonal_naive"]])
        assert scored["cutoff"].tolist() == [MONTHS[43]] * 2
    fresh = pipe.predict_df(ledger[:36], until="2025-12", **request)
    assert fx.score(fresh, ledger).forecasts["cutoff"].tolist() == [MONTHS[35]] * 2
    fx.plot_forecast(forecast, ledger, timestamp_column="month", target="revenue")
    by_date = fx.backtest(ledger, LastValue(), until="2026-11", windows=1)
    assert by_date.forecasts["month"].tolist() == [*MONTHS[-3:]] * 2


def test_a_backtest_gives_its_paths(pipe, ledger):
    result = fx.backtest(ledger, pipe, prediction_length=3, windows=2, gap=1, num_samples=4)
    last = result.samples[result.samples["cutoff"] == MONTHS[-5]]
    expected = pipe.predict_df(ledger[:-4], prediction_length=4, num_samples=4)
    close(last["predictions"], expected.loc[expected["month"] > MONTHS[-4], "predictions"], rtol=1e-4)
    assert np.isfinite(result.summary["CRPS"]).all()


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        (
            YEAR | {"aggregation": BY_TARGET, "threshold": {"revenue": 1200}},
            "--until 2027-02 --total revenue=sum cash=last YS --with-actuals --threshold revenue=1200",
        ),
        ({"prediction_length": 2, "num_samples": 3}, "--horizon 2 --samples 3"),
    ],
)
def test_every_route_gives_the_same_answer(pipe, ledger, options, flags, tmp_path, capsys):
    ledger = pd.concat([ledger.assign(item_id=name, cash=ledger["cash"] + len(name)) for name in ("a", "bb")])
    options = options | {"target": ["revenue", "cash"]}
    expected = pipe.predict_df(ledger, **options)
    numbers = list(expected.select_dtypes("number"))

    ledger.to_csv(tmp_path / "ledger.csv", index=False)
    assert main(["forecast", str(tmp_path / "ledger.csv"), *flags.split()]) == 0
    rows = ledger.astype({"month": str}).to_dict("records")
    dask, dd = (pytest.importorskip(name) for name in ("dask", "dask.dataframe"))
    with dask.config.set(scheduler="sync"):
        lazy = fx.predict_dask(dd.from_pandas(ledger.reset_index(drop=True), 2), **options)
        parts = lazy.compute().sort_values("item_id", kind="stable")
    assert lazy.dtypes.to_dict() == parts.dtypes.to_dict()
    served, _ = Endpoint(pipe).answer({"inputs": rows, "parameters": options})
    for found in (pd.read_csv(io.StringIO(capsys.readouterr().out)), pd.DataFrame(served), parts):
        assert list(found) == list(expected)
        close(found[numbers].astype(float), expected[numbers], rtol=1e-3, atol=1e-3)
