import pickle
import weakref

import numpy as np

from falcon_x_hf.forecasting.distribution import HISTORY_STEPS
from falcon_x_hf.forecasting.forecast import Forecast


def test_a_forecast_keeps_the_models_levels_but_not_its_input(pipe):
    values = np.random.default_rng(0).normal(size=(2, 1500)) + np.array([[9], [0]])
    alive = weakref.ref(values)
    forecast = pipe(values, 5, [0.5])
    kept = forecast.distribution
    np.testing.assert_array_equal(kept.quantiles[..., list(kept.levels).index(0.5)], forecast.median)
    np.testing.assert_array_equal(kept.history, values[:, -HISTORY_STEPS:])
    assert kept.non_negative.tolist() == [True, False]
    del values
    assert alive() is None


def test_a_pickle_with_only_the_three_arrays_opens():
    saved = Forecast(np.array([[1.0, 2, 3]]), np.array([2.0]), np.array([0.1, 0.5, 0.9]))
    del vars(saved)["distribution"]
    assert pickle.loads(pickle.dumps(saved)).distribution is None
