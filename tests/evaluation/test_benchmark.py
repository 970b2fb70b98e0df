"""`falcon-x benchmark`, on small benchmarks in both layouts that the tests generate."""

import copy
import sys

import datasets
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
import yaml

from falcon_x_hf.cli.main import main
from falcon_x_hf.evaluation.benchmarks import fev_bench, gift_eval, gift_eval_layouts
from falcon_x_hf.evaluation.benchmarks import tasks as tasks_module

MASE = "eval_metrics/MASE[0.5]"
CRPS = "eval_metrics/mean_weighted_sum_quantile_loss"
DECILES = [level / 10 for level in range(1, 10)]


def run(*arguments):
    return main(["benchmark", *map(str, arguments)])


def waves(variates, length):
    noise = np.random.default_rng(0).normal(size=(variates, length))
    return 20 + 5 * np.sin(np.arange(length) * np.pi / 2) + noise


def ranking(output):
    """The printed table as {model: figures}, in its order."""
    rows = [line[6:].split("  ") for line in output.splitlines()[2:] if not line.startswith("Left")]
    return {model: [float(cell) for cell in cells if cell] for model, *cells in rows}


def constant(value, calls=None):
    def forecaster(entities, horizon, levels):
        if calls is not None:
            calls.append(entities)
        return [np.full((len(entity["target"]), horizon, len(levels)), value) for entity in entities]

    return forecaster


@pytest.fixture
def gift(tmp_path):
    folder = tmp_path / "gift"
    folder.mkdir()
    pq.write_table(pa.table({"item_id": ["a"], "target": [np.arange(1.0, 13)]}), folder / "line.parquet")
    pq.write_table(pa.table({"item_id": ["b"], "target": [waves(3, 60).tolist()]}), folder / "waves.parquet")
    (folder / "tasks.csv").write_text(
        "config,file,prediction_length,windows,seasonality,num_variates,domain\n"
        "line/D/short,line.parquet,2,2,1,1,Sales\n"
        "waves/Q/short,waves.parquet,8,3,4,3,Nature\n"
    )
    return folder


@pytest.fixture
def fev_data(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    folder = tmp_path / "fev"
    folder.mkdir()

    def item(name, length):
        x, y, price = waves(3, length)
        return {
            "id": name,
            "timestamp": list(pd.date_range(end="2024-03-01", periods=length)),
            "line": np.arange(length, dtype=float),
            "x": x,
            "y": y,
            "price": price,
            "day": ["work" if step % 7 < 5 else "rest" for step in range(length)],
        }

    # The short item has no history at the first cut.
    pq.write_table(pa.Table.from_pylist([item("long", 40), item("short", 8)]), folder / "data.parquet")
    pq.write_table(pa.Table.from_pylist([item("long", 40)]), folder / "one.parquet")
    common = {"horizon": 4, "num_windows": 2, "eval_metric": "SQL", "quantile_levels": DECILES}
    tasks = [
        {"task_name": "line", "dataset_path": "one.parquet", "target": "line", **common},
        {
            "task_name": "pair",
            "dataset_path": "data.parquet",
            "target": ["y", "x"],
            "known_dynamic_columns": ["day"],
            "past_dynamic_columns": ["price"],
            **common,
        },
    ]
    (folder / "tasks.yaml").write_text(yaml.safe_dump({"tasks": tasks}))
    return folder


def test_gift_scores_match_a_hand_calculation(gift):
    line = gift_eval_layouts.load_tasks(gift)[0]
    calls = []
    row = line.score(constant(8.0, calls), "eight")  # labels 9, 10, 11, 12; scale 1
    assert [[entity["target"].shape for entity in call] for call in calls] == [[(1, 8), (1, 10)]]
    error, label = np.array([1, 2, 3, 4]), np.array([9, 10, 11, 12])
    assert row == pytest.approx(
        {
            "dataset": "line/D/short",
            "model": "eight",
            "eval_metrics/MSE[mean]": 7.5,
            "eval_metrics/MSE[0.5]": 7.5,
            "eval_metrics/MAE[0.5]": 2.5,
            MASE: 2.5,
            "eval_metrics/MAPE[0.5]": np.mean(error / label),
            "eval_metrics/sMAPE[0.5]": np.mean(2 * error / (label + 8)),
            "eval_metrics/MSIS": 40 * 2.5,
            "eval_metrics/RMSE[mean]": 7.5**0.5,
            "eval_metrics/NRMSE[mean]": 7.5**0.5 / 10.5,
            "eval_metrics/ND[0.5]": 10 / 42,
            CRPS: 10 / 42,
            "domain": "Sales",
            "num_variates": 1,
        }
    )


def test_splitting_the_windows_over_calls_changes_no_score(gift, monkeypatch):
    task = gift_eval_layouts.load_tasks(gift)[1]
    whole = task.score(task.seasonal_naive, "naive")
    monkeypatch.setattr(tasks_module, "_VALUES_PER_CALL", 200)
    assert task.score(task.seasonal_naive, "naive") == whole


def test_only_a_series_without_history_may_lack_a_forecast():
    empty = {"item_id": "empty", "target": np.full((1, 3), np.nan)}
    assert (tasks_module.forecast_all(constant(np.nan), [empty], 2, [0.5]) == 0).all()
    with pytest.raises(ValueError, match="'full' is not finite"):
        tasks_module.forecast_all(
            constant(np.nan), [{"item_id": "full", "target": np.ones((1, 3))}], 2, [0.5]
        )


def test_the_official_layout_follows_the_benchmarks_rules(tmp_path):
    for folder, freq, lengths, variates in [
        ("ett1/15T", "15T", [7300], 2),
        ("SZ_TAXI/H", "H", [744], 1),
        ("car_parts_with_missing", "M", [130, 51], 1),
        ("m4_yearly", "A-DEC", [80], 1),
        ("saugeenday/W", "W-THU", [170], 1),
    ]:
        rows = [
            {"item_id": "0", "freq": freq, "target": waves(variates, n).squeeze().tolist()} for n in lengths
        ]
        datasets.Dataset.from_list(rows).save_to_disk(tmp_path / folder)
    tasks = gift_eval_layouts.load_tasks(tmp_path)
    assert {
        task.name: (task.horizon, task.windows, task.season, task.variates, task.domain) for task in tasks
    } == {
        "ett1/15T/short": (48, 16, 96, 2, "Energy"),
        "ett1/15T/medium": (480, 2, 96, 2, "Energy"),
        "ett1/15T/long": (720, 2, 96, 2, "Energy"),
        "sz_taxi/H/short": (48, 2, 24, 1, "Transport"),
        "car_parts/M/short": (12, 1, 12, 1, "Sales"),
        "m4_yearly/A/short": (6, 1, 1, 1, "Econ/Fin"),
        "saugeen/W/short": (8, 3, 1, 1, "Nature"),
    }
    assert run("gift-eval", tmp_path, "--seasonal-naive", "-o", tmp_path / "all_results.csv") == 0
    assert (
        np.isfinite(pd.read_csv(tmp_path / "all_results.csv").filter(like="eval_metrics")).sum().sum()
        == 7 * 11
    )


def test_the_run_is_ranked_among_the_published_rows(gift, tmp_path, capsys):
    output = tmp_path / "results.csv"
    assert run("gift-eval", gift, "--seasonal-naive", "-o", output) == 0
    naive = pd.read_csv(output).rename(columns={"dataset": "config", MASE: "MASE", CRPS: "CRPS"})
    naive = naive[["config", "model", "MASE", "CRPS"]]
    better = naive.assign(model="better", MASE=naive.MASE * [1, 0.25], CRPS=naive.CRPS * [0.25, 0.64])
    pd.concat([naive, better, naive[:1].assign(model="partial")]).to_csv(gift / "published.csv", index=False)
    capsys.readouterr()
    assert run("gift-eval", gift, "--seasonal-naive", "--name", "mine") == 0
    printed = capsys.readouterr().out
    assert next(iter(ranking(printed))) == "better"
    assert ranking(printed) == {
        "better": [0.5, 0.4, 0.25, 0.64],
        "mine (this run)": [1, 1, 1, 1],
        "seasonal_naive": [1, 1, 1, 1],
    }
    assert "lack of some task: partial" in printed
    assert run("gift-eval", gift, "--seasonal-naive", "--tasks", "line", "--published", output) == 0
    assert list(ranking(capsys.readouterr().out)) == ["seasonal_naive", "seasonal_naive (this run)"]


def test_a_model_is_scored_on_its_pipelines_forecasts(gift, tmp_path, pipe):
    series = waves(3, 60)
    scores = []
    for flags, separate in [([], False), (["--separate-variates"], True)]:
        output = tmp_path / f"{separate}.csv"
        assert run("gift-eval", gift, "--tasks", "wav*", "-o", output, *flags) == 0
        terms = []
        for cut in (36, 44, 52):
            median = pipe(series[:, :cut], prediction_length=8, separate_variates=separate).median
            scale = np.abs(series[:, 4:cut] - series[:, : cut - 4]).mean(axis=1, keepdims=True)
            terms.append(np.abs(series[:, cut : cut + 8] - median) / scale)
        scores.append(pd.read_csv(output)[MASE].item())
        assert scores[-1] == pytest.approx(np.mean(terms), rel=1e-4)
    assert scores[0] != scores[1]


def test_a_stopped_run_continues_and_changed_data_is_scored_again(gift, tmp_path, monkeypatch):
    output, scored, score = tmp_path / "results.csv", [], gift_eval.Configuration.score

    def stop_at_second(task, forecaster, name):
        if name == "mine":
            scored.append(task.name)
            if len(scored) == 2:
                raise KeyboardInterrupt
        return score(task, forecaster, name)

    monkeypatch.setattr(gift_eval.Configuration, "score", stop_at_second)
    command = ("gift-eval", gift, "--seasonal-naive", "--name", "mine", "-o", output)
    assert run(*command) == 130
    assert pd.read_csv(output)[MASE].tolist() == [1.5]
    assert run(*command) == 0
    assert scored == ["line/D/short", "waves/Q/short", "waves/Q/short"]
    pq.write_table(pa.table({"item_id": ["a"], "target": [np.arange(12.0) ** 2]}), gift / "line.parquet")
    assert run(*command) == 0
    assert scored[3:] == ["line/D/short"]
    assert pd.read_csv(output)["dataset"].tolist() == ["line/D/short", "waves/Q/short"]


def test_results_of_other_weights_or_options_are_never_resumed(gift, tmp_path, model, capsys):
    output, folder = tmp_path / "results.csv", tmp_path / "model"
    command = ("gift-eval", gift, "--tasks", "line", "--model", folder, "-o", output)
    model.save_pretrained(folder)
    assert run(*command) == run(*command) == 0
    assert capsys.readouterr().err.count("(saved)") == 1
    first = output.read_bytes()
    assert run(*command, "--separate-variates") == 1
    assert "differs in: --separate-variates." in capsys.readouterr().err

    changed = copy.deepcopy(model)
    with torch.no_grad():
        for weight in changed.parameters():
            weight.mul_(0.9)
    changed.save_pretrained(folder)
    assert run(*command) == 1
    assert "differs in: weights." in capsys.readouterr().err
    assert output.read_bytes() == first
    assert run(*command, "--overwrite") == 0
    assert output.read_bytes() != first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["{data}/absent"], "does not exist"),
        (["{data}/.."], "Found no GIFT-Eval data"),
        (["{data}", "--tasks", "line", "typo"], "No task matches 'typo'. The tasks are: line/D/short"),
        (["{data}", "--no-covariates"], "is for fev"),
        (["{data}", "-o", "{data}/absent/results.csv"], "a folder that exists"),
        (["{data}", "-o", "{data}/tasks.csv"], "which run wrote it"),
        (["{data}", "--published", "{data}/tasks.csv"], "lacks model, MASE, CRPS"),
    ],
)
def test_bad_arguments_are_named(gift, capsys, arguments, message):
    assert run("gift-eval", *(argument.format(data=gift) for argument in arguments), "--seasonal-naive") == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("numbers", "message"),
    [("6,2,1,1", "more than 12 steps"), ("2,0,1,1", "windows must be at least 1"), ("2,x,1,1", "line 2")],
)
def test_impossible_tasks_are_named(gift, capsys, numbers, message):
    listing = gift / "tasks.csv"
    listing.write_text(listing.read_text().replace("2,2,1,1", numbers))
    assert run("gift-eval", gift, "--seasonal-naive") == 1
    assert message in capsys.readouterr().err


def test_fev_baseline_repeats_the_week_on_daily_data(fev_data, tmp_path):
    output = tmp_path / "results.csv"
    assert run("fev", fev_data, "--seasonal-naive", "--tasks", "line", "-o", output) == 0
    row = pd.read_csv(output).iloc[0]
    assert (row["model_name"], row["num_forecasts"], row["MASE"]) == ("Seasonal Naive", 2, pytest.approx(7))


def test_fev_entities_hold_the_covariates_and_no_future_target(fev_data):
    calls = []
    for covariates in (True, False):
        fev_bench.load_tasks(fev_data, covariates)[1].score(constant(1.0, calls), "one")
    shown, hidden = calls
    assert [(entity["item_id"], entity["target"].shape[1]) for entity in shown] == [
        ("long", 32),
        ("long", 36),
        ("short", 4),
    ]
    x, y, price = waves(3, 40)
    # fev rounds a window to float32 when it drops an item from it.
    np.testing.assert_allclose(shown[0]["target"], [x[:32], y[:32]], rtol=1e-6)
    np.testing.assert_array_equal(shown[1]["past_covariates"]["price"], price[:36])
    assert {name: list(values) for name, values in shown[0]["future_covariates"].items()} == {
        "day": ["work", "rest", "rest", "work"]
    }
    assert set(hidden[0]) == {"item_id", "target", "variate_names", "start", "freq"}


def test_fev_forecasts_reach_their_item_variate_and_window(fev_data):
    def oracle(entities, horizon, levels):
        truth = {"long": waves(3, 40)[:2], "short": waves(3, 8)[:2]}
        futures = (truth[entity["item_id"]][:, entity["target"].shape[1] :] for entity in entities)
        return [np.repeat(future[:, :horizon, None], len(levels), axis=-1) for future in futures]

    row = fev_bench.load_tasks(fev_data)[1].score(oracle, "oracle")
    assert (row["MASE"], row["SQL"], row["num_forecasts"]) == pytest.approx((0, 0, 6), abs=1e-6)


def test_fev_scores_a_model_and_resumes(fev_data, tmp_path, capsys):
    command = ("fev", fev_data / "tasks.yaml", "--tasks", "pair", "-o", tmp_path / "results.csv")
    assert run(*command) == 0
    first, written = capsys.readouterr().out, command[-1].read_bytes()
    assert np.isfinite(ranking(first)["falcon-x-hf (this run)"]).all()
    assert run(*command) == 0
    assert (capsys.readouterr().out, command[-1].read_bytes()) == (first, written)
    assert run(*command, "--no-covariates") == 1
    assert "differs in: --no-covariates." in capsys.readouterr().err


def test_fev_names_a_broken_task_file(fev_data, capsys):
    (fev_data / "tasks.yaml").write_text("tasks:\n- {dataset_path: data.parquet, horizn: 4}\n")
    assert run("fev", fev_data) == 1
    assert "horizn" in capsys.readouterr().err


def test_fev_names_the_missing_extra(fev_data, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "fev", None)
    monkeypatch.delitem(sys.modules, fev_bench.__name__)
    monkeypatch.delattr(fev_bench.__name__)
    assert run("fev", fev_data) == 1
    assert "pip install 'fev" in capsys.readouterr().err


def test_a_config_json_beside_the_results_is_never_replaced(gift, tmp_path):
    (tmp_path / "config.json").write_text("mine")
    assert run("gift-eval", gift, "--seasonal-naive", "-o", tmp_path / "all_results.csv") == 0
    assert (tmp_path / "config.json").read_text() == "mine"
