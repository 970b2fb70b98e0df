"""Awkward numbers, and the invariances that every forecast keeps."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from falcon_x_hf.common.notes import collecting_notes
from falcon_x_hf.loading import load_pipeline

seeds = st.integers(0, 2**32 - 1)


def wavy(seed, length=120, variates=None):
    rng = np.random.default_rng(seed)
    shape = (length,) if variates is None else (variates, length)
    phase = rng.random((*shape[:-1], 1)) * 6
    return np.sin(np.arange(length) * 2 * np.pi / 12 + phase) + 0.3 * rng.standard_normal(shape)


def assert_same(first, second, atol=2e-4):
    np.testing.assert_allclose(first.quantiles, second.quantiles, atol=atol, rtol=2e-4)


@pytest.mark.parametrize("level", [0.0, 0.1, -7.3, 1e-300, 1e300])
def test_constant_series_stays_constant(pipe, level):
    forecast = pipe([level, np.nan, *[level] * 40], 1000, [0.001, 0.3, 0.975])
    assert (forecast.quantiles == level).all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e25, 0), (1, 1e9), (1e-200, 0), (1e200, -1e201)])
def test_extreme_scales(dtype, scale, shift):
    pipe = load_pipeline(dtype=dtype, non_negative=False)
    assert pipe.model.dtype == dtype
    series = np.sin(np.arange(200))
    moved = (pipe(scale * series + shift, 12).quantiles - shift) / scale
    np.testing.assert_allclose(
        moved, pipe(series, 12).quantiles, atol=1e-3 if dtype == torch.float32 else 0.03
    )


@given(seeds, st.floats(-20, 20), st.floats(-1e4, 1e4), st.integers(2, 300))
def test_affine_equivariance(pipe, seed, exponent, shift, length):
    entity, scale = wavy(seed, length, 2), 10.0**exponent
    scaled = pipe(scale * (entity + shift), 8, non_negative=False).quantiles / scale
    np.testing.assert_allclose(scaled, pipe(entity + shift, 8, non_negative=False).quantiles, atol=1e-3)
    # The stage may take the logarithm of a positive series near zero, and a shift changes that.
    options = {"non_negative": False} | ({"in_context": False} if 0 < shift < 50 else {})
    moved = pipe(scale * (entity + shift), 8, **options).quantiles / scale - shift
    np.testing.assert_allclose(moved, pipe(entity, 8, **options).quantiles, atol=1e-3)


def test_every_short_length_is_finite_bounded_and_without_jumps(pipe):
    series = 10 + np.random.default_rng(0).standard_normal(140)
    forecasts = np.stack([f.quantiles for f in pipe([series[-n:] for n in range(1, 141)], 6)])
    assert (np.abs(forecasts[3:] - 10) < 6).all()
    # Two or three points could be a line. The median stays near them. The band stays within the steepest
    # line plus the 0.9 quantile of a walk whose spread is known from one step, by Student's t.
    moves = np.abs(forecasts[:3] - series[-1]) / np.ptp(series[-3:])
    assert moves[..., 4].max() < 1 and moves.max() <= 6 + 3.08 * 6**0.5
    assert np.abs(np.diff(forecasts[13:, :, 4], axis=0)).max() < 1.0


@pytest.mark.parametrize("level", [0.02, 5, 3e6])
def test_a_short_constant_has_a_band_in_proportion_and_a_long_one_has_none(pipe, level):
    for length in (1, 2, 3):
        low, high = pipe(np.full(length, level), 4, [0.1, 0.9]).quantiles.T / level
        assert (low < 0.95).all() and (high > 1.05).all() and (high < 5).all()
    np.testing.assert_allclose(pipe(np.full(200, level), 4).quantiles, level, rtol=1e-3)


def test_zeros_with_two_ones(pipe):
    series = np.zeros(100)
    series[[20, 71]] = 1
    forecast = pipe(series, 24)
    assert forecast.quantiles.min() >= 0 and forecast.quantiles.max() <= 1.5 and forecast.median.max() < 0.1


@given(seeds, st.integers(2, 200), st.integers(1, 600))
def test_left_padding_changes_nothing(pipe, seed, length, padding):
    entity = wavy(seed, length, 2)
    assert_same(pipe(np.pad(entity, ((0, 0), (padding, 0)), constant_values=np.nan), 8), pipe(entity, 8))


def test_every_spelling_of_missing(pipe):
    series, gaps = wavy(0), np.isin(np.arange(120), [0, 30, 31, 119])
    expected = pipe(np.where(gaps, np.nan, series), 8)
    assert np.isfinite(expected.quantiles).all()
    spellings = [
        [gap if hidden else x for x, hidden in zip(series, gaps, strict=True)] for gap in (None, pd.NA)
    ]
    nullable = pd.Series(spellings[1], dtype="Float64")
    for spelling in [*spellings, np.ma.array(series, mask=gaps), nullable, nullable.array]:
        assert_same(pipe(spelling, 8), expected)


def test_empty_series_gets_nan_and_one_warning(pipe):
    good, entity = wavy(1), wavy(2, variates=2)
    with pytest.warns(UserWarning, match=r"series 1, series 'shop' \(variate 2\)") as caught:
        padded = {"target": np.vstack([entity, np.full(120, np.nan)]), "item_id": "shop"}
        first, empty, third = pipe([good, [np.nan] * 9, padded], 8)
    assert len(caught) == 1
    assert np.isnan(empty.quantiles).all() and np.isnan(third.quantiles[2]).all()
    assert_same(first, pipe(good, 8))
    np.testing.assert_allclose(third.quantiles[:2], pipe(entity, 8).quantiles, atol=2e-4)


def test_infinity_is_missing_with_a_note(pipe):
    series = np.abs(wavy(3))
    series[[5, 50]] = np.inf, -np.inf
    with collecting_notes() as notes:
        forecast = pipe([wavy(4), series], 8)[1]
    assert notes == ["infinite values: missing, in series 1"]
    assert_same(forecast, pipe(np.where(np.isinf(series), np.nan, series), 8))


def test_floor_at_zero_is_per_series_and_has_a_switch(pipe):
    falling = np.linspace(50, 1, 60)
    once_negative = np.concatenate([[-1], falling])
    floored, signed = pipe([falling, once_negative], 20, [0.001, 0.5])
    assert floored.quantiles.min() == 0 and signed.quantiles.min() < 0
    assert pipe(falling, 20, non_negative=False).quantiles.min() < 0


@given(seeds)
def test_forecast_does_not_depend_on_the_batch(pipe, seed):
    rng = np.random.default_rng(seed)
    entities = [wavy(seed + i, int(rng.integers(2, 400)), int(rng.integers(1, 4))) for i in range(6)]
    entities.append(rng.poisson(0.3, (2, 50)))  # small counts tie easily
    order = rng.permutation(len(entities))
    for index, forecast in zip(order, pipe([entities[i] for i in order], 8), strict=True):
        assert_same(forecast, pipe(entities[index], 8))


def test_39_series_in_batches_of_32_keep_their_order(pipe):
    series = [100 * i + wavy(i, 30 + 7 * (i % 9)) for i in range(39)]
    for one, forecast in zip(series, pipe(series, 5, batch_size=32), strict=True):
        assert_same(forecast, pipe(one, 5))


@given(seeds, st.integers(2, 40))
def test_permuting_variates_permutes_forecasts(pipe, seed, variates):
    entity, order = wavy(seed, 100, variates), np.random.default_rng(seed).permutation(variates)
    entity[0, 3:] = entity[-1, :-3]  # a follower
    np.testing.assert_allclose(pipe(entity[order], 8).quantiles, pipe(entity, 8).quantiles[order], atol=2e-4)


def test_a_thousand_variates_stay_sensible_in_bounded_chunks(pipe):
    entity, sizes = wavy(0, 132, 1000), []
    hook = pipe.model.network.embedding.register_forward_hook(lambda _, x, output: sizes.append(len(output)))
    try:
        joint = pipe(entity[:, :120], 12)
    finally:
        hook.remove()
    assert max(sizes) < 500
    apart = pipe(entity[:, :120], 12, separate_variates=True)
    joint_error, apart_error = (np.abs(f.median - entity[:, 120:]).mean() for f in (joint, apart))
    assert joint_error < 0.35 and joint_error < 1.05 * apart_error


def test_input_types_are_accepted_and_unchanged(pipe):
    counts = np.random.default_rng(0).integers(0, 50, 60)
    frozen = counts.astype(float)
    frozen.flags.writeable = False
    needs_grad = torch.tensor(frozen, requires_grad=True)
    expected, original = pipe(frozen, 6), counts.copy()
    forms = [
        counts,
        counts.tolist(),
        tuple(counts),
        counts.astype(np.uint8),
        needs_grad,
        needs_grad.bfloat16(),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for form in forms:
            assert_same(pipe(form, 6), expected)
        assert_same(next(pipe((x for x in [counts]), 6)), expected)
    assert (counts == original).all() and (needs_grad.detach().numpy() == original).all()


@given(seeds, st.lists(st.integers(1, 9999), min_size=1, max_size=12, unique=True))
def test_any_levels_are_labelled_and_never_cross(pipe, seed, numerators):
    levels = np.array(numerators) / 10_000
    forecast = pipe(wavy(seed), 6, levels)
    assert (forecast.quantile_levels == levels).all()
    assert (np.diff(forecast.quantiles[:, levels.argsort()]) >= 0).all()
    assert (forecast.median == pipe(wavy(seed), 6).quantiles[:, 4]).all()


def test_levels_are_interpolated_between_the_models_own(pipe):
    low, middle, high = pipe(wavy(0), 6, [0.01, 0.025, 0.05]).quantiles.T
    assert (low < middle).all() and (middle < high).all()


def test_bands_do_not_collapse_in_the_roll_out(pipe):
    rng, size = np.random.default_rng(0), pipe.model.config.max_prediction_length
    for forecast in pipe([rng.standard_normal(2000), rng.standard_normal(2000).cumsum()], 3 * size + 5):
        assert forecast.quantiles.shape == (3 * size + 5, 9) and (np.diff(forecast.quantiles) >= 0).all()
        width = forecast.quantiles[:, -1] - forecast.quantiles[:, 0]
        assert width[size:].min() > 0.99 * width[3 * size // 4 : size].mean()
        assert width.max() < 4 * width[:size].max()


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        *[
            ([1.0, 2.0], {"prediction_length": h}, "prediction_length")
            for h in (0, -1, 2.5, 10**9, True, "7")
        ],
        ([1.0, 2.0], {"quantile_levels": [0.5, 1.2]}, "1.2"),
        ([1.0, 2.0], {"quantile_levels": []}, "at least one"),
        ([1.0, 2.0], {"batch_size": 0}, "batch_size"),
        ([], {}, "empty"),
        (np.zeros((2, 0)), {}, "at least one value"),
        ([[1.0], []], {}, "series 1"),
        ("1,2,3", {}, "Expected a series"),
        ([1.0, "two"], {}, "'two' at position 1"),
        (["1", "2"], {}, "must hold numbers"),
        (np.array([1j, 2]), {}, "complex"),
        (np.arange(5).astype("datetime64[D]"), {}, "datetime"),
        (np.zeros((1, 1, 1, 4)), {}, "variates, time"),
        ([[[1.0, 2.0], [1.0]]], {}, "different lengths"),
        ({"values": [1.0]}, {}, "'target'"),
        (np.broadcast_to(1.0, (100_001, 2)), {}, "limited to 100,000 variates"),
        (np.broadcast_to(1.0, (10**8 + 1,)), {}, "100,000,000 steps"),
    ],
)
def test_bad_input_names_its_cause(pipe, inputs, options, message):
    with pytest.raises(ValueError, match=message):
        pipe(inputs, **options)


@pytest.mark.parametrize("length", [12, 365])
def test_a_column_is_one_series(pipe, length):
    series = wavy(0, length)
    for column in (series[:, None], {"target": series[:, None]}):
        np.testing.assert_array_equal(pipe(column, 2).quantiles, pipe(series, 2).quantiles)


def test_an_array_that_looks_transposed_is_refused_with_a_way_for_each_layout(pipe):
    array = wavy(0, 100, 3).T
    with pytest.raises(ValueError, match=r"\[100, 3\], looks transposed.*array\.T.*variate_names"):
        pipe(array, 2)
    assert pipe(array.T, 2).quantiles.shape == (3, 2, 9)
    assert pipe({"target": array, "variate_names": range(100)}, 2).quantiles.shape == (100, 2, 9)
    assert len(pipe(list(array), 2)) == 100


def test_covariates_count_towards_the_limit_on_variates(pipe):
    with pytest.raises(ValueError, match=r"limited to 100,000 variates.*has 100,001"):
        pipe({"target": [1, 2], "past_covariates": dict.fromkeys(range(100_000), (1, 2))}, 2)
