import numpy as np
import pytest

from falcon_x_hf.evaluation.metrics import crps

LENGTH, HORIZON = 300, 14


def shop(seed):
    """Sales that follow a price, a promotion and the weather, and those three covariates."""
    rng, total = np.random.default_rng(seed), LENGTH + HORIZON
    price, promotion, weather = (
        rng.normal(10, 1, total),
        rng.random(total) < 0.2,
        rng.choice(["sun", "rain", "fog"], total),
    )
    sales = (
        100
        + 5 * np.sin(np.arange(total) * 2 * np.pi / 7)
        - 6 * price
        + 15 * promotion
        + 8 * (weather == "sun")
    )
    return sales + rng.standard_normal(total), {"price": price, "promotion": promotion, "weather": weather}


def entity(target, covariates, known=True):
    future = {name: values[LENGTH:] for name, values in covariates.items() if known}
    past = {name: values[:LENGTH] for name, values in covariates.items()}
    return {"target": target[..., :LENGTH], "past_covariates": past, "future_covariates": future}


def loss(pipe, choose, known=True):
    shops = [shop(seed) for seed in range(24)]
    forecasts = pipe([entity(sales, choose(columns), known) for sales, columns in shops], HORIZON)
    actual = np.stack([sales[LENGTH:] for sales, _ in shops])
    return crps(actual, np.stack([f.quantiles for f in forecasts]), forecasts[0].quantile_levels)


def test_numeric_boolean_and_categorical_covariates_each_help(pipe):
    full = loss(pipe, lambda columns: columns)
    assert full < 0.2 * loss(pipe, lambda columns: {})
    for left_out in ("price", "promotion", "weather"):
        assert full < 0.5 * loss(
            pipe, lambda columns, name=left_out: {n: x for n, x in columns.items() if n != name}
        )


@pytest.mark.parametrize("known", [True, False])
def test_useless_covariates_cost_under_one_percent(pipe, known):
    rng, plain = np.random.default_rng(0), loss(pipe, lambda columns: {})
    assert (
        loss(pipe, lambda _: dict(enumerate(rng.standard_normal((3, LENGTH + HORIZON)))), known)
        < 1.01 * plain
    )
    assert (
        loss(pipe, lambda _: {"one": np.ones(LENGTH + HORIZON), "a": np.full(LENGTH + HORIZON, "a")}, known)
        == plain
    )
    once = loss(pipe, lambda columns: {"price": columns["price"]}, known)
    assert (
        loss(pipe, lambda columns: {"price": columns["price"], "twin": 1 + 2 * columns["price"]}, known)
        == once
    )


def test_a_past_only_leader_helps(pipe):
    walks = np.random.default_rng(0).standard_normal((10, LENGTH + 2 * HORIZON)).cumsum(1)
    entities = [entity(-walk, {"leader": walk[HORIZON:]}, known=False) for walk in walks]
    errors = [
        np.abs(
            np.stack([f.median for f in pipe(inputs, HORIZON)]) + walks[:, LENGTH : LENGTH + HORIZON]
        ).mean()
        for inputs in (entities, [item["target"] for item in entities])
    ]
    assert errors[0] < 0.6 * errors[1]


def test_gaps_and_unseen_categories(pipe):
    sales, columns = shop(0)
    clean = pipe(entity(sales, columns), HORIZON)
    columns = {name: values.astype(object) for name, values in columns.items()}
    for values in columns.values():
        values[[3, 50, 51, LENGTH + 2]] = None
    columns["weather"][LENGTH + 5] = "hail"
    sales[100:110] = np.nan
    holed = pipe(entity(sales, columns), HORIZON)
    shift = np.abs(holed.median - clean.median)
    assert np.delete(shift, [2, 5]).max() < 2.5 and shift[5] < 8 and np.isfinite(holed.quantiles).all()


def test_covariates_are_not_returned_and_the_batch_changes_nothing(pipe):
    sales, columns = shop(1)
    wide = entity(np.stack([sales, -sales]), columns)
    del wide["future_covariates"]["weather"]
    original = wide["target"].copy()
    alone = pipe(wide, HORIZON)
    assert alone.quantiles.shape == (2, HORIZON, 9)
    among = pipe([np.arange(900.0), wide, entity(*shop(2))], HORIZON)[1]
    np.testing.assert_allclose(among.quantiles, alone.quantiles, atol=2e-3)
    np.testing.assert_array_equal(wide["target"], original)
    assert pipe(wide, HORIZON, separate_variates=True).quantiles.shape == (2, HORIZON, 9)


def test_constant_target_and_the_floor_hold_with_covariates(pipe):
    sales, columns = shop(3)
    assert (pipe(entity(np.full_like(sales, 4.0), columns), HORIZON).quantiles == 4).all()
    columns["price"][LENGTH:] = 18
    assert pipe(entity(sales - 10, columns), HORIZON).quantiles.min() == 0


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"past_covariates": {"price": [1, 2]}}, r"\['price'\] of series 0 must have 3 values"),
        (
            {"past_covariates": {"p": [1, 2, 3]}, "future_covariates": {"p": [1]}},
            "2 values, as many as prediction_length",
        ),
        ({"future_covariates": {"price": [1, 2]}}, "needs its history"),
        ({"past_covariates": {"p": [1, 2, 3]}, "future_covariates": {"p": ["1", "2"]}}, "text"),
        ({"past_covariates": [[1, 2, 3]]}, "must be a dict"),
        ({"covariates": {"price": [1, 2, 3]}}, "Unknown key 'covariates'"),
    ],
)
def test_bad_covariates_are_named(pipe, covariates, message):
    with pytest.raises(ValueError, match=message):
        pipe({"target": [1, 2, 3], **covariates}, 2)
