import numpy as np
import pandas as pd
import pytest
import torch
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.estimator_checks import check_estimator

from falcon_x_hf import AmbiguousInput, FalconXForForecasting
from falcon_x_hf.integrations.sktime import FalconXForecaster


def shop(name, days, seed):
    random = np.random.default_rng(seed)
    promotion = random.random(days) < 0.2
    return pd.DataFrame(
        {
            "shop": name,
            "day": pd.date_range("2024-01-01", periods=days),
            "sales": 50 + 30 * promotion + random.normal(size=days),
            "visits": 500 + random.normal(size=days),
            "promotion": np.where(promotion, "yes", "no"),
        }
    )


@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks(small_config, tmp_path):
    torch.manual_seed(0)
    config = small_config(num_time_layers=1, num_entity_layers=1)
    FalconXForForecasting(config).save_pretrained(tmp_path)
    results = check_estimator(FalconXForecaster(str(tmp_path)), verbose=False)
    assert len(results) > 300
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_a_panel_with_exogenous_data_gets_the_forecasts_of_predict_df(pipe):
    shops = [shop("south", 90, 0), shop("north", 80, 1)]  # each has its own end
    past, ahead = (pd.concat([own[part] for own in shops]) for part in (slice(-5), slice(-5, None)))
    ahead, keys, targets = ahead[["shop", "day", "promotion"]], ["shop", "day"], ["visits", "sales"]
    expected = pipe.predict_df(past, ahead, "shop", "day", targets, 5, [0.9, 0.25])
    indexed = past.set_index(keys)
    forecaster = FalconXForecaster().fit(indexed[targets], indexed[["promotion"]])
    quantiles = forecaster.predict_quantiles([2, 5], ahead.set_index(keys), alpha=[0.25, 0.9])
    medians = forecaster.predict([2, 5], ahead.set_index(keys))
    assert set(medians.index) == set(ahead.iloc[[1, 4, 6, 9]].set_index(keys).index)
    for target, rows in expected.set_index(keys).groupby("target_name"):
        rows = rows.loc[medians.index]
        np.testing.assert_allclose(medians[target], rows["predictions"], rtol=1e-5)
        np.testing.assert_allclose(quantiles[target], rows[["0.25", "0.9"]], rtol=1e-5)


def test_an_update_extends_the_history_and_an_earlier_cutoff_hides_what_follows():
    y = shop("a", 60, 0).set_index("day")["sales"].asfreq("D")
    stamps = ForecastingHorizon(pd.date_range("2024-03-02", periods=2), is_relative=False)
    forecaster = FalconXForecaster().fit(y[:40]).update(y[40:])
    pd.testing.assert_series_equal(forecaster.predict(stamps), FalconXForecaster().fit(y).predict([2, 3]))
    rewound = forecaster.update(y[20:30]).predict([1])
    pd.testing.assert_series_equal(rewound, FalconXForecaster().fit(y[:30]).predict([1]))


def test_exogenous_data_that_cannot_be_used_is_refused():
    table = shop("a", 30, 0).set_index("day").asfreq("D")
    with pytest.raises(ValueError, match="not to fit"):
        FalconXForecaster().fit(table["sales"]).predict([1], table[["visits"]])
    with pytest.raises(ValueError, match="no value for the steps"):
        FalconXForecaster().fit(table["sales"], table[["visits"]]).predict([1], table[["visits"]])


@pytest.mark.parametrize(("first", "length"), [(200001, 12), (200001, 9), (20240101, 31), (45000, 40)])
def test_an_integer_index_is_never_read_as_dates(first, length):
    table = shop("a", length + 5, 0)[["sales", "visits"]]
    forecasts = []
    for start in (0, first):
        y, X = (table.set_axis(pd.RangeIndex(start, start + length + 5))[[name]] for name in table)
        forecasts.append(FalconXForecaster().fit(y[:length], X[:length]).predict(range(1, 6), X[length:]))
    assert list(forecasts[1].index) == list(range(first + length, first + length + 5))
    np.testing.assert_array_equal(*forecasts)


def test_a_question_is_answered_in_the_options(monkeypatch):
    def unsure(spec):
        if spec.na_values is None:
            raise AmbiguousInput("Is 50 a code?", "na_values", {(50,): "Yes.", (): "No."})

    monkeypatch.setattr("falcon_x_hf.tables.spec.TableSpec.__post_init__", unsure)
    y = shop("a", 30, 0).set_index("day")["sales"].asfreq("D")
    with pytest.raises(AmbiguousInput, match=r"options=\{'na_values': \(50,\)\}: Yes") as asked:
        FalconXForecaster().fit(y).predict([1])
    options = {asked.value.option: next(iter(asked.value.readings))}
    assert len(FalconXForecaster(options=options).fit(y).predict([1])) == 1


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(7, 107, 2),
        pd.Index(np.arange(50) * 10),
        pd.period_range("2020", periods=150, freq="M")[::3],
    ],
)
def test_an_index_in_longer_steps_is_forecast_in_those(index):
    table = shop("a", 50, 0)[["sales", "promotion"]]
    plain = FalconXForecaster().fit(table["sales"][:47], table[["promotion"]][:47])
    expected = plain.predict([1, 2, 3], table[["promotion"]][47:]).to_numpy()
    y, X = table.set_axis(index)["sales"], table.set_axis(index)[["promotion"]]
    forecaster = FalconXForecaster(options={"holidays": False}).fit(y.iloc[:47], X.iloc[:47])
    found = forecaster.predict(ForecastingHorizon(index[47:], is_relative=False), X.iloc[47:])
    assert list(found.index) == list(index[47:])
    np.testing.assert_allclose(found, expected, rtol=0.03)
    between = forecaster.predict([1], X.iloc[47:])  # sktime dates it one unit after the cutoff
    assert list(between.index) == [index[46] + 1] and between.iloc[0] == pytest.approx(
        found.iloc[0], rel=1e-3
    )


def test_a_panel_in_steps_of_two_may_start_on_any_number():
    values = shop("a", 30, 0)["sales"].to_numpy()
    y = pd.concat(
        {name: pd.DataFrame({"y": values}, np.arange(30) * 2 + start) for name, start in (("a", 0), ("b", 5))}
    )
    found = FalconXForecaster().fit(y).predict([2, 4])["y"]
    assert list(found.index) == [("a", 60), ("a", 62), ("b", 65), ("b", 67)]
    np.testing.assert_allclose(found["a"], found["b"], rtol=1e-3)
