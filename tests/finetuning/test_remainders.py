"""Fine-tuning goes through the in-context stage, as forecasts do."""

import numpy as np
import pandas as pd

from falcon_x_hf.finetuning.batches import remainders
from falcon_x_hf.finetuning.holdout import Holdout, measure_entities, validation_windows
from falcon_x_hf.finetuning.user_data import open_entities
from falcon_x_hf.regression.calendars.option import Holidays

HOLDOUT = Holdout(10, 3, exact=True)


def shop():
    rng = np.random.default_rng(0)
    promotion = rng.random(300) < 0.2
    sales = np.linspace(50, 150, 300) * (1 + promotion) * (1 + 0.02 * rng.standard_normal(300))
    stamps = pd.date_range("2024-01-01", periods=300)
    return pd.DataFrame({"item_id": "a", "timestamp": stamps, "target": sales, "promotion": promotion})


def trained_on(table):
    entities = open_entities(table, known_covariates=["promotion"])
    return remainders(entities, measure_entities(entities), HOLDOUT, Holidays({"a": ("US",)})).read(0)


def test_training_sees_no_effect_and_nothing_that_is_held_out():
    table = shop()
    item = trained_on(table)
    target = item.targets[0]
    assert not item.covariates and np.isnan(target[270:]).all()
    assert np.abs(np.diff(target[:269])).mean() < 0.15 * table["target"].diff().abs().mean()
    table.loc[270:, "target"] *= 9
    np.testing.assert_array_equal(trained_on(table).targets[0], target)


def test_validation_windows_keep_their_dates():
    table = shop()
    entities = open_entities(table)
    for window in validation_windows(entities, measure_entities(entities), HOLDOUT, 100):
        (origin,) = window.inputs.dates[0](np.array([100]))
        assert table.set_index("timestamp")["target"][origin] == window.actual[0, 0]
