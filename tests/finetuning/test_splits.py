"""`to_dataset`: the splits for the stock Trainer."""

import datasets
import numpy as np
import pandas as pd
import pytest
from transformers import Trainer, TrainingArguments

import falcon_x_hf as fx

HORIZON = 7
KNOWN = {"known_covariates": ["promotion"]}


def shops(seed=0, lengths=(200,) * 9, early=()):
    """Promotions double the sales. Each series ends on the same day, or `early` by so many."""
    rng, tables = np.random.default_rng(seed), []
    for number, length in enumerate(lengths):
        end = pd.Timestamp("2024-10-01") - pd.Timedelta(days=dict(enumerate(early)).get(number, 0))
        promotion = rng.random(length) < 0.2
        sales = np.linspace(50, 150, length) * (1 + promotion) * (1 + 0.02 * rng.standard_normal(length))
        columns = {"target": sales, "promotion": promotion, "sky": rng.choice(["sun", "rain"], length)}
        stamps = pd.date_range(end=end, periods=length)
        tables.append(pd.DataFrame({"item_id": f"shop {number}", "timestamp": stamps, **columns}))
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize(
    ("seed", "lengths", "early"),
    [(0, (60,) * 9, ()), (1, (400,), ()), (2, (90, 150, 40, 10, 120), (0, 0, 9)), (3, (80,) * 3, (0, 3, 20))],
)
def test_nothing_after_the_split_has_a_part_in_the_training_rows(seed, lengths, early):
    table = shops(seed, lengths, early)
    splits = fx.to_dataset(table, HORIZON, validation_windows=2, **KNOWN)
    split = pd.Timestamp(max(splits["train"]["end"]))
    assert pd.Timestamp(min(splits["validation"]["end"])) >= split + pd.Timedelta(days=HORIZON)
    later = table["timestamp"] > split
    table.loc[later, "target"] = np.random.default_rng(seed).uniform(0, 900, later.sum())
    table.loc[later, ["promotion", "sky"]] = True, "snow"
    changed = fx.to_dataset(table, HORIZON, validation_windows=2, **KNOWN)
    np.testing.assert_equal(changed["train"][:], splits["train"][:])
    assert changed["validation"]["target"][0] != splits["validation"]["target"][0]


def test_a_validation_history_knows_nothing_of_the_window_that_it_forecasts():
    table = shops(lengths=(120,))
    before = fx.to_dataset(table, HORIZON, **KNOWN)["validation"][-1]["target"]
    table.loc[120 - HORIZON :, "target"] *= 3
    after = fx.to_dataset(table, HORIZON, **KNOWN)["validation"][-1]["target"]
    assert after[:-HORIZON] == before[:-HORIZON] and min(after[-HORIZON:]) > 1.3 * max(before[-HORIZON:])


def test_the_effects_are_out_of_both_splits_and_the_level_stays():
    table = shops(lengths=(300,))
    splits = fx.to_dataset(datasets.Dataset.from_pandas(table), 28, **KNOWN)
    for row in (splits["train"][0], *splits["validation"]):
        assert list(row["past_covariates"]) == ["sky"] and len(row["past_covariates"]["sky"]) == len(
            row["target"]
        )
        assert np.abs(np.diff(row["target"][-28:])).mean() < 0.15 * table["target"].diff().abs().mean()
        assert 70 < np.mean(row["target"]) < 130


def test_without_the_stage_rows_hold_the_table_and_name_the_known_covariates():
    table = shops(lengths=(100,)).assign(visits=np.arange(100.0))
    splits = fx.to_dataset(
        table, HORIZON, validation_windows=3, in_context=False, target=["target", "visits"], **KNOWN
    )
    assert splits["train"][0]["target"] == table[["target", "visits"]][:79].T.to_numpy().tolist()
    assert [len(row["target"][0]) for row in splits["validation"]] == [86, 93, 100]
    last = splits["validation"][-1]
    assert last["past_covariates"]["promotion"] == table["promotion"].tolist()
    assert list(last["future_covariates"]) == ["promotion"] and last["end"] == "2024-10-01"


def test_arrays_are_split_at_their_own_ends():
    splits = fx.to_dataset([np.arange(50.0), np.arange(80.0)], 5, validation_windows=1, in_context=False)
    assert [len(row) for row in splits["train"]["target"][:2]] == [45, 75]
    assert [row[-1] for row in splits["validation"]["target"]] == [49, 79]


def test_too_short_a_table_is_refused():
    with pytest.raises(ValueError, match="no values to train on"):
        fx.to_dataset(shops(lengths=(8,)), HORIZON)


def test_trainer_takes_the_splits_and_names_them_for_a_table(small_config, tmp_path):
    def trainer(**data):
        arguments = TrainingArguments(tmp_path, max_steps=2, save_strategy="no", use_cpu=True)
        model, collator = fx.FalconXForForecasting(small_config()), fx.FalconXDataCollator(HORIZON)
        return Trainer(model, arguments, collator, compute_metrics=fx.compute_metrics, **data)

    table = datasets.Dataset.from_pandas(shops(lengths=(90, 70)))
    splits = fx.to_dataset(table, HORIZON, **KNOWN)
    run = trainer(train_dataset=splits["train"], eval_dataset=splits["validation"])
    assert np.isfinite([run.train().training_loss, run.evaluate()["eval_crps"]]).all()
    with pytest.raises(ValueError, match="to_dataset"):
        trainer(train_dataset=table.rename_column("target", "sales")).train()
