"""handler.py and requirements.txt go with every checkpoint, and never replace or publish a user's own."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hub_helpers import SERIES, forecast, push

from falcon_x_hf.hub import endpoint_files
from falcon_x_hf.hub.endpoint_files import ENDPOINT_FILES, HANDLER, REQUIREMENTS


def found_in(folder):
    return {name: (folder / name).read_text() for name in ENDPOINT_FILES if (folder / name).exists()}


def test_the_handler_of_an_adapter_forecasts_with_it(lora, adapter, tmp_path, monkeypatch):
    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "modules"))
    monkeypatch.syspath_prepend(tmp_path / "modules")
    lora.base_model.model.from_pretrained(adapter).save_pretrained(folder := tmp_path / "whole")
    handler = runpy.run_path(str(folder / HANDLER))["EndpointHandler"](str(folder))
    answer = handler({"inputs": {"target": SERIES.tolist()}, "parameters": {"prediction_length": 5}})
    np.testing.assert_allclose(answer["quantiles"], forecast(str(adapter)), rtol=1e-4, atol=1e-5)
    noted = handler({"inputs": {"target": [1, 2, 3], "start": "2024-01-01"}})
    assert "Falcon-X-Notes" not in answer and noted["Falcon-X-Notes"][0].startswith("dates: ")
    with pytest.raises(ValueError, match="never a path or a URL"):
        handler({"inputs": "sales.csv"})


def test_the_requirements_are_the_packages():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    ours = {*project["dependencies"], *project["optional-dependencies"]["lora"]}
    assert set(ENDPOINT_FILES[REQUIREMENTS].splitlines()[1:]) <= ours


@pytest.mark.parametrize(
    ("before", "added"),
    [
        ({HANDLER: "mine"}, []),
        ({REQUIREMENTS: ""}, [HANDLER]),
        ({REQUIREMENTS: ENDPOINT_FILES[REQUIREMENTS] + "polars\n"}, [HANDLER]),
        ({HANDLER: endpoint_files._signed("an earlier release's")}, [HANDLER, REQUIREMENTS]),
    ],
)
def test_a_save_replaces_only_what_it_wrote(small, tmp_path, before, added):
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    small.save_pretrained(tmp_path)
    assert found_in(tmp_path) == before | {name: ENDPOINT_FILES[name] for name in added}


@pytest.mark.parametrize("way", ["save", "trainer"])
def test_a_push_sends_none_of_the_users(hub, small, tmp_path, way):
    (folder := tmp_path / "project").mkdir()
    (folder / REQUIREMENTS).write_text("--index-url https://me:secret@example.invalid")
    push(way, small, "org/name", folder)
    assert hub.repos["org/name"].keys() & ENDPOINT_FILES.keys() == {HANDLER}


@pytest.mark.parametrize("way", ["model", "trainer", "configuration"])
def test_a_push_keeps_the_repositorys_own_handler(hub, small, tmp_path, way):
    hub.repos["org/name"] = {HANDLER: b"mine"}
    small.config.push_to_hub("org/name") if way == "configuration" else push(
        way, small, "org/name", tmp_path / "out"
    )
    files = hub.repos["org/name"]
    assert files[HANDLER] == b"mine" and REQUIREMENTS not in files and "config.json" in files


def test_a_handler_that_cannot_be_read_is_not_replaced(hub, small):
    hub.repos["org/name"], hub.broken[HANDLER] = {HANDLER: b"mine"}, 403
    with pytest.warns(UserWarning, match="left out of this push"):
        small.push_to_hub("org/name")
    assert hub.repos["org/name"][HANDLER] == b"mine"
