import copy
import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from transformers import AutoModel, Trainer, TrainingArguments, pipeline

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.finetuning import finetune as finetune_module
from falcon_x_hf.finetuning import judge as tuning_judge
from falcon_x_hf.finetuning import level_shifts
from falcon_x_hf.finetuning.holdout import plan_holdout, survey_entities, validation_windows
from falcon_x_hf.finetuning.side import training as side_training
from falcon_x_hf.finetuning.side import windows as side_windows
from falcon_x_hf.finetuning.user_data import open_entities
from falcon_x_hf.finetuning.verdict import Score, score_windows
from falcon_x_hf.model.side.analogs import Analogs
from falcon_x_hf.model.side.blend import Opinion, blend_opinions
from falcon_x_hf.model.side.mixing import MixingNetwork

TASK = "time-series-forecasting"
# A fixed rhythm, which the side network learns at once and an untrained main network cannot.
_RHYTHM = np.tile(np.random.default_rng(0).standard_normal(5), 40)
SERIES = [10 + n + _RHYTHM + 0.05 * np.random.default_rng(n).standard_normal(200) for n in range(4)]
SIZES = {"side_lags": 9, "side_horizon": 3, "side_size": 4}
QUICK = {"max_steps": 5, "time_limit": None, "batch_size": 8, "learning_rate": 1e-6, "use_cpu": True}


@pytest.fixture(scope="module")
def base(small_config):
    torch.manual_seed(0)
    model = fx.FalconXForForecasting(small_config(num_time_layers=1, num_entity_layers=1)).eval()
    model.network.head.quantiles.bias.data.view(-1, 21).add_(torch.linspace(-1.5, 1.5, 21))  # honest bands
    return model


@pytest.fixture(scope="module")
def tuned(base, tmp_path_factory):
    output = tmp_path_factory.mktemp("side") / "tuned"
    return fx.finetune(SERIES, 6, output, model=base, **QUICK), output


@pytest.fixture(scope="module")
def sided(tuned):
    return AutoModel.from_pretrained(tuned[1])


def plan(data, horizon=6):
    entities = open_entities(data)
    survey = survey_entities(entities)
    return entities, survey, plan_holdout(survey, horizon, 256, None)


def windows_of(data):
    return side_windows.SideWindows(*plan(data), horizon=6, context=256, seed=0)


def with_and_without(model, values, horizon=6, **options):
    alone = copy.deepcopy(model)
    alone.config.side_share = 0.0
    with torch.no_grad():
        return [
            each(torch.as_tensor(values), prediction_length=horizon, **options).quantiles.numpy()
            for each in (model, alone)
        ]


def test_the_saved_model_holds_the_side_network_that_was_scored(tuned, base):
    result, output = tuned
    assert result.improved and result.side_share >= 0.3 and result.crps_after < 0.7 * result.crps_before
    pipe, windows = pipeline(TASK, model=str(output)), validation_windows(*plan(SERIES), 256)
    assert score_windows(pipe, windows).crps == pytest.approx(result.crps_after, rel=1e-4)
    pipe.model.config.side_share = 0.0
    assert score_windows(pipe, windows).crps == pytest.approx(result.crps_before, rel=0.01)
    assert f"| Side network's share | {result.side_share:.0%} |" in (output / "README.md").read_text()
    assert "side network" in str(result) and base.side_network is None and not base.config.side_lags


def test_a_run_killed_in_the_side_network_resumes_to_the_same_weights(tuned, base, tmp_path, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(side_windows.SideWindows, "draw", die)
        fx.finetune(SERIES, 6, tmp_path / "out", model=base, **QUICK)
    monkeypatch.setattr(finetune_module, "_train", die)
    fx.finetune(SERIES, 6, tmp_path / "out", model=base, **QUICK)
    assert (tmp_path / "out/model.safetensors").read_bytes() == (tuned[1] / "model.safetensors").read_bytes()


def test_it_forecasts_its_own_horizon_only(sided):
    blended, alone = with_and_without(sided, SERIES[0][None], horizon=60)  # past one pass
    assert (blended[:, :6] != alone[:, :6]).all() and (np.diff(blended) >= 0).all()
    np.testing.assert_allclose(blended[:, 6:], alone[:, 6:])
    assert with_and_without(sided, SERIES[0][None], horizon=2)[0].shape == (1, 2, 21)


@pytest.mark.parametrize(("unit", "level"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_a_forecast_ignores_its_batch_its_padding_and_its_units(sided, unit, level):
    short = SERIES[0][-20:]
    batch = np.stack([np.r_[np.full(180, np.nan), short * unit + level], SERIES[1]])
    found = (with_and_without(sided, batch)[0][0] - level) / unit
    np.testing.assert_allclose(found, with_and_without(sided, short[None])[0][0], atol=1e-3)


def test_it_has_no_say_without_a_varied_window_and_little_with_a_sparse_one(sided):
    rows = np.tile(SERIES[0], (6, 1))
    rows[0], rows[1], rows[2, -100:], rows[3, -100:], rows[4, -100:-2] = 7, np.nan, np.nan, 10, np.nan
    blended, alone = with_and_without(sided, rows)
    np.testing.assert_allclose(blended[:4], alone[:4])
    assert np.abs(blended - alone)[4].mean() > 0
    history, wide = torch.tensor(rows[4:]), torch.linspace(-1e3, 1e3, 21).expand(2, 6, 21).double()
    opinions = [member.opinion(history) for member in sided.side_network.members]
    standings = torch.stack([opinion.standing.flatten() for opinion in opinions])
    expected = [[4 / lags, 1] for lags in (48, 48, 12, 48, 48)]  # two observed steps
    np.testing.assert_allclose(standings, expected)
    widths = sided.side_network.blend(wide, history, 0.5).diff().sum(-1).mean(1)
    np.testing.assert_allclose(1 - widths / 2e3, [1 / 4, 1 / 2], atol=0.01)  # odds of 1/3 and of 1


def test_it_leaves_a_much_surer_forecast_alone(sided):
    sure = 10 + 1e-4 * torch.linspace(-1, 1, 21, dtype=torch.float64).expand(1, 6, 21)
    blended = sided.side_network.blend(sure, torch.from_numpy(SERIES[0][None]), 0.5)
    torch.testing.assert_close(blended, sure, atol=1e-5, rtol=0)


def test_it_forecasts_what_covariates_leave(sided):
    effect = 5 * torch.randn(1, 206, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    values = torch.from_numpy(SERIES[0]) + effect[:, :200]
    found = with_and_without(sided, values, covariate_effect=effect, non_negative=False)[0]
    expected = with_and_without(sided, SERIES[0][None])[0] + effect[:, 200:, None].numpy()
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_it_trains_on_what_covariates_leave():
    offer = np.random.default_rng(0).random(200) < 0.3
    row = {"target": SERIES[0] + 100 * offer, "past_covariates": {"offer": offer}}
    known, unknown = (windows_of([row | {"future_covariates": names}]) for names in ({"offer": None}, None))
    assert known.sizes[0] < 5 and unknown.sizes[0] > 40


def test_its_windows_stay_inside_the_training_part_of_one_series(monkeypatch):
    monkeypatch.setattr(level_shifts, "_SHARE", 0)
    rising, falling = np.arange(100.0), -np.arange(60.0)
    rising[-18:], falling[-18:] = -1e6, 1e6  # held out
    windows = windows_of([rising, falling])
    batch = windows.draw(np.random.default_rng(0), windows.lags)
    changes = torch.cat([batch["history"], batch["labels"]], 1).diff().numpy()
    assert not batch["labels"].isnan().any() and np.isnan(changes).any()
    np.testing.assert_allclose(np.nanmax(changes, 1), np.nanmin(changes, 1), atol=1e-5)
    assert set(np.sign(changes[:, -1])) == {-1, 1}


def test_the_values_held_for_it_are_bounded(monkeypatch):
    monkeypatch.setattr(side_windows, "_MOST_VALUES", 10_000)
    rows = list(np.random.default_rng(0).standard_normal((50, 5000)))
    assert 10_000 <= len(windows_of(rows).values) < 13_000


@pytest.mark.parametrize(
    ("data", "options"),
    [([np.full(100, 3.0)] * 2, {}), (SERIES, {"side_network": False}), (SERIES, {"lora_rank": 2})],
)
def test_runs_that_train_none(data, options, base, tmp_path, monkeypatch):
    monkeypatch.setattr(finetune_module, "train_side_network", None)
    result = fx.finetune(data, 6, tmp_path / "out", model=base, **QUICK | options | {"max_steps": 1})
    assert result.side_share == 0 and AutoModel.from_pretrained(tmp_path / "out").side_network is None


def test_the_command_can_leave_it_out(monkeypatch, tmp_path):
    asked = []
    monkeypatch.setattr(
        finetune_module, "finetune", lambda *_, side_network, **__: asked.append(side_network)
    )
    (tmp_path / "data.csv").write_text("day,sales\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n")
    command = ["finetune", str(tmp_path / "data.csv"), "--horizon", "1", "--output", str(tmp_path / "out")]
    assert main(command) == main([*command, "--no-side-network"]) == 0 and asked == [True, False]


@pytest.fixture
def threads():
    usual = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(usual)


def test_many_short_series_do_not_shorten_its_lags():
    rng = np.random.default_rng(0)
    assert windows_of([*rng.random((10, 30)), *rng.random((4, 900))]).lags > 100


@pytest.mark.parametrize("periods", [(6, 42), (9, 45)])
def test_the_series_vote_on_its_periods(periods):
    rng, steps = np.random.default_rng(0), np.arange(900)
    rhythm = sum(np.sin(2 * np.pi * steps / period) / rank for rank, period in enumerate(periods, 1))
    rows = [*(rhythm + 0.1 * rng.standard_normal((3, 900))), np.sin(2 * np.pi * steps / 13)]
    assert windows_of(rows).periods() == periods


def test_it_trains_on_the_shortest_series(base):
    windows = side_windows.SideWindows(*plan([np.arange(8.0) % 3] * 2, 1), horizon=1, context=256, seed=0)
    side = side_training.train_side_network(base.config, windows, 3, None, seed=0)
    assert windows.lags == 2 and all(weight.isfinite().all() for weight in side.buffers())


def test_its_members_read_the_data_in_different_ways(sided):
    members = sided.config.side_members
    assert [member["lags"] for member in members] == [48, 48, 12, 48, 48]
    assert [member.get("period") for member in members] == [None, None, None, 5, 5]


@pytest.mark.parametrize(
    ("cores", "limits"), [(1, [4, 2, 2, 1, 1]), (2, [8, 4, 4, 2, 2]), (4, [10, 8, 8, 4, 4])]
)
def test_the_members_share_the_cores_by_the_cost_of_their_steps(cores, limits, base, threads, monkeypatch):
    found = {}
    monkeypatch.setattr(side_training, "_train", lambda student, *rest: found.update({student: rest[2]}))
    threads(cores)
    side_training.train_side_network(base.config, windows_of(SERIES), None, 10, seed=0)
    members = sorted(found, key=lambda member: 2 if isinstance(member, MixingNetwork) else not member.analogs)
    assert [found[member] for member in members] == limits


def test_its_members_train_alike_on_any_number_of_cores(base, threads):
    def trained(count):
        threads(count)
        side = side_training.train_side_network(base.config, windows_of(SERIES), 5, None, seed=0)
        with ThreadPoolExecutor(1) as later:
            assert torch.get_num_threads() == later.submit(torch.get_num_threads).result() == count
        return side.state_dict()

    one = trained(1)
    torch.testing.assert_close(one, trained(2), atol=0, rtol=0)
    assert all(weight.any() for weight in one.values())


def test_a_member_that_fails_stops_the_others(base, threads, monkeypatch):
    calls, draw = itertools.count(), side_windows.SideWindows.draw

    def fail_once(*args):
        if next(calls) == 3:
            raise MemoryError
        return draw(*args)

    threads(2)
    monkeypatch.setattr(side_windows.SideWindows, "draw", fail_once)
    with pytest.raises(MemoryError):
        side_training.train_side_network(base.config, windows_of(SERIES), None, None, seed=0)
    assert next(calls) < 200  # of 300 steps each


def test_it_gets_the_time_that_the_main_network_leaves(base, tmp_path, monkeypatch):
    limits = []
    monkeypatch.setattr(finetune_module, "train_side_network", lambda *args: limits.append(args[3]))
    fx.finetune(SERIES, 6, tmp_path / "out", model=base, **QUICK | {"max_steps": 1, "time_limit": 10_000})
    assert 9_000 < limits[0] < 10_000


@pytest.mark.parametrize(("period", "lags", "horizon"), [(17, 120, 9), (5, 60, 20), (31, 200, 1)])
def test_analogs_continue_a_rhythm_of_any_period(period, lags, horizon):
    values = np.resize(np.random.default_rng(period).standard_normal(period), lags + horizon)
    analogs = Analogs(lags, horizon)
    analogs.sharpness += 4
    paths = analogs(torch.tensor(values[None, :lags]).float())
    expected = np.tile(values[lags:] - values[lags - 1], (2, 1))
    np.testing.assert_allclose(paths[0, 1::2], expected, atol=1e-3)  # those that compare a long stretch


def test_a_member_without_an_opinion_leaves_the_say_to_the_others():
    main = torch.linspace(-1, 1, 3).expand(2, 4, 3)
    first = Opinion(main + 2, torch.tensor([1.0, 0.0])[:, None, None])
    second = Opinion(main + 4, torch.ones(2, 1, 1))
    moved = blend_opinions(main, [first, second], 0.5) - main
    torch.testing.assert_close(moved, torch.tensor([1.5, 2.0])[:, None, None].expand_as(main))


def test_it_replaces_a_single_network_and_the_reverse(sided, tmp_path):
    model = AutoModel.from_pretrained(Path(__file__).parents[1] / "saved/side")
    for side in (sided.side_network, model.side_network):
        side_training.attach_side_network(model, side, 0.3)
        model.save_pretrained(tmp_path)
        found = AutoModel.from_pretrained(tmp_path).side_network
        torch.testing.assert_close(found.state_dict(), side.state_dict())


def test_its_training_ends_at_the_time_limit(base, threads, monkeypatch):
    threads(1)  # so the members take turns
    clock, draw = [0.0], side_windows.SideWindows.draw

    def slow_draw(*args):
        clock[0] += 1
        return draw(*args)

    monkeypatch.setattr(side_windows.SideWindows, "draw", slow_draw)
    monkeypatch.setattr(side_training, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    side_training.train_side_network(base.config, windows_of(SERIES), None, 10, seed=0)
    assert clock[0] == 10


@pytest.mark.parametrize(
    ("tuning_gain", "best_share", "moved", "share"),
    [(1, 0.16, 0.5, 0.15), (1, 0.3, 0.5, 0.3), (1, 0.9, 0.5, 0.7), (1, 0, 0.5, 0), (-1, 0.5, 0, 0.5)],
)
def test_validation_chooses_its_share(tuning_gain, best_share, moved, share, base, sided, monkeypatch):
    judge = tuning_judge.Judge(base, [], torch.device("cpu"))
    name, start = next(iter(judge.initial.items()))

    def distance(model):
        return round((model.get_parameter(name) - start).mean().item(), 3)

    def scripted(pipe, _):
        miss = abs(pipe.model.config.side_share - best_share)
        return Score(*np.full((2, 2), 5 - tuning_gain * (distance(pipe.model) > 0) + miss), 2.0)

    monkeypatch.setattr(tuning_judge, "score_windows", scripted)
    trained = {name: weight + 1 for name, weight in judge.initial.items()}
    score = judge.choose(trained, judge.score_start(), sided.side_network)
    assert (distance(judge.model), judge.model.config.side_share) == (moved, share)
    assert (judge.model.side_network is None) == (share == 0) and score.crps == scripted(judge.pipe, []).crps


@pytest.mark.parametrize(("staggered", "share"), [(True, 0.3), (False, 0.5)])
def test_on_few_series_a_larger_share_must_outweigh_its_noise(staggered, share, base, sided, monkeypatch):
    def scripted(pipe, _):
        gain, noise = {0.15: (0.1, 0.0), 0.3: (0.2, 0.02), 0.5: (0.21, 0.08)}.get(
            pipe.model.config.side_share, (0.0, 0.0)
        )
        losses = 1 - gain + noise * np.array([1, -1, 1, -1])
        return Score(losses, losses, 4.0, staggered)

    monkeypatch.setattr(tuning_judge, "score_windows", scripted)
    judge = tuning_judge.Judge(base, [], torch.device("cpu"))
    judge.choose(judge.initial, judge.score_start(), sided.side_network)
    assert judge.model.config.side_share == share


def test_further_tuning_keeps_a_better_side_network(tuned, sided, tmp_path):
    result = fx.finetune(SERIES, 6, tmp_path / "out", model=sided, **QUICK | {"max_steps": 1})
    assert result.crps_before == pytest.approx(tuned[0].crps_after, rel=1e-4)
    assert result.crps_tuned == pytest.approx(result.crps_before, rel=0.01)


def test_trainer_carries_it_along_untouched(tuned, sided, tmp_path):
    arguments = TrainingArguments(tmp_path, max_steps=1, use_cpu=True, report_to="none", weight_decay=0.5)
    model = AutoModel.from_pretrained(tuned[1])
    Trainer(model, arguments, fx.FalconXDataCollator(6), [{"target": row} for row in SERIES]).train()
    saved = AutoModel.from_pretrained(tmp_path / "checkpoint-1").side_network
    assert not list(saved.parameters())
    torch.testing.assert_close(saved.state_dict(), sided.side_network.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"side_share": 1.0}, "below 1"),
        ({"side_share": 0.3}, "side_lags"),
        ({"side_lags": 9}, "side_horizon"),
        ({"side_members": [{"lags": 9, "analogs": True}]}, "side_lags"),
        (SIZES | {"side_members": [{"lags": 9}]}, "'lags' and 'analogs'"),
        (SIZES | {"side_members": [{"lags": 10, "analogs": True}]}, "limited to 9"),
        (SIZES | {"side_members": [{"lags": 9, "period": 3}]}, "'long_period'"),
        (
            SIZES | {"side_members": [{"lags": 8, "period": 3, "long_period": 9}]},
            "long_period is limited to 8",
        ),
        (SIZES | {"side_members": [{"lags": 8, "period": 0, "long_period": 6}]}, "member's period"),
    ],
)
def test_an_incomplete_configuration_is_refused(fields, message, small_config):
    with pytest.raises(ValueError, match=message):
        small_config(**fields)
