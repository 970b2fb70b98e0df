import json

import numpy as np
import pytest
import torch

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.model.groups import group_rows
from falcon_x_hf.model.hints.leader import leader_hints

onnxruntime = pytest.importorskip("onnxruntime")
HORIZON = 20
SHAPES = [(1, 1), (1, 9), (2, 16), (3, 100), (7, 640), (36, 701)]  # the last is cut to the context


@pytest.fixture(scope="module")
def hinted(tiny_default_config):
    torch.manual_seed(0)
    model = fx.FalconXForForecasting(tiny_default_config).eval()
    # The initial head is too quiet to show a wrong hint.
    for weight in model.parameters():
        weight.data += 0.05 * torch.randn_like(weight)
    return model


@pytest.fixture(scope="module")
def exported(hinted, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "model.onnx"
    program = fx.export_model(path, HORIZON, hinted)
    return program, onnxruntime.InferenceSession(path), path


def batch(rows, length):
    """Cycles with gaps, in interleaved entities. Row 2 follows row 0; rows 4 to 6 are odd cases."""
    rng = np.random.default_rng(rows)
    periods = rng.integers(5, 25, (rows, 1))
    values = 3 * np.sin(2 * np.pi * np.arange(length) / periods) + rng.normal(size=(rows, length))
    if rows > 2:
        values[2, 8:] = 2 * values[0, :-8] + 0.1 * rng.normal(size=length - 8)
        values[rng.random(values.shape) < 0.05] = np.nan
        values[1] += 1e9
    if rows > 6:
        values[3, : length // 2], values[4], values[5], values[6] = np.nan, 7.0, np.nan, values[6].clip(0)
    return values, np.where(np.arange(rows) % 2, -3, 1000)


def assert_matches(found, model, values, ids):
    with torch.no_grad():
        expected = model(torch.from_numpy(values), torch.from_numpy(ids), HORIZON).quantiles.numpy()
    assert found.shape == (len(values), HORIZON, 21)
    level = np.nan_to_num(expected[:, :1, 10:11])
    np.testing.assert_allclose(found - level, expected - level, rtol=1e-3, atol=1e-3)


def test_the_batch_has_a_leader():
    values, ids = map(torch.from_numpy, batch(3, 100))
    assert (
        leader_hints(values, torch.full((3, 4), torch.nan), group_rows(ids, 3, ids.device), 96).strength[2]
        > 0.5
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_onnx_matches_pytorch(hinted, exported, shape):
    values, ids = batch(*shape)
    (found,) = exported[1].run(["quantiles"], {"past_values": values, "group_ids": ids})
    assert_matches(found, hinted, values, ids)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_program_matches_pytorch(hinted, exported, shape):
    values, ids = batch(*shape)
    found = exported[0].module()(torch.from_numpy(values), torch.from_numpy(ids))
    assert_matches(found.numpy(), hinted, values, ids)


def test_the_file_names_its_levels_and_no_paths(hinted, exported):
    _, session, path = exported
    levels = json.loads(session.get_modelmeta().custom_metadata_map["quantile_levels"])
    assert levels == list(hinted.config.quantile_levels)
    assert b"modeling.py" not in path.read_bytes()
    assert list(path.parent.iterdir()) == [path]
    assert all(parameter.requires_grad for parameter in hinted.parameters())


def test_the_command_saves_the_program_it_asked_for(model, tmp_path, monkeypatch):
    def trace(_, horizon, non_negative):  # a real graph takes long to trace, save and load
        assert (horizon, non_negative) == (7, False)
        return torch.export.export(torch.nn.ReLU(), (torch.zeros(2),))

    monkeypatch.setattr("falcon_x_hf.integrations.export._trace", trace)
    assert main(["export", str(tmp_path / "model.pt2"), "--horizon", "7", "--allow-negative"]) == 0
    files = {"quantile_levels": ""}
    program = torch.export.load(tmp_path / "model.pt2", extra_files=files)
    assert program.module()(torch.tensor([-1.0, 2.0])).tolist() == [0, 2]
    assert json.loads(files["quantile_levels"]) == list(model.config.quantile_levels)


@pytest.mark.parametrize(
    ("name", "horizon", "message"),
    [("model.bin", 8, ".onnx or .pt2"), ("model.onnx", 5000, "one pass"), ("no/model.pt2", 8, "not exist")],
)
def test_bad_requests_write_nothing(tmp_path, capsys, name, horizon, message):
    assert main(["export", str(tmp_path / name), "--horizon", str(horizon)]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
