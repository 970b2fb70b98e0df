"""Runs the part of docs/research.md that needs a corpus, a benchmark and a new process."""

import json
import runpy
import shlex
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from test_docs import BLOCK, ROOT

from falcon_x_hf.cli.main import main

ONE_SMALL_STEP = ["trainer.max_steps=1", "batches_per_step=1", "sampling.contexts={64: 1}"]
ONE_SMALL_STEP += ["sampling.horizons={32: 1}", "sampling.max_variates_per_batch=8", "validation_rows=2"]
WITHOUT_THE_IMPORT = """
from falcon_x_hf.cli.main import main
assert main("benchmark gift-eval GIFT_EVAL --model trained".split()) == 1
"""


def write_waves(path, length):
    path.parent.mkdir(exist_ok=True)
    waves = 9 + np.sin(np.arange(length) / 2) + np.random.default_rng(0).random((3, length))
    pq.write_table(pa.table({"item_id": list("abc"), "freq": ["D"] * 3, "target": waves.tolist()}), path)


def test_a_changed_block_is_pretrained_loaded_and_benchmarked(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "research.md").read_text(encoding="utf-8")
    module, commands, loading = [block[3] for block in BLOCK.finditer(page) if block[1]]
    monkeypatch.chdir(tmp_path)
    write_waves(tmp_path / "CORPUS" / "long.parquet", 300)
    write_waves(tmp_path / "CORPUS" / "short.parquet", 200)
    write_waves(tmp_path / "GIFT_EVAL" / "waves.parquet", 60)
    (tmp_path / "GIFT_EVAL" / "tasks.csv").write_text(
        "config,file,prediction_length,windows,seasonality,num_variates,domain\n"
        "waves/D/short,waves.parquet,4,1,1,1,Nature\n"
    )
    (tmp_path / "hard_gate.py").write_text(module)

    for line in commands.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            runpy.run_path(words[0], run_name="__main__")
        elif program == "mkdir":
            (tmp_path / words[0]).mkdir()
        else:
            if words[0] == "pretrain":
                words += [f"--set={override}" for override in ONE_SMALL_STEP]
            assert main([*words, "--traceback"]) == 0
    printed = capsys.readouterr()
    assert "holds out short" in printed.err and "validation crps" in printed.out
    assert "HardGate (this run)" in printed.out
    config = json.loads((tmp_path / "submission" / "config.json").read_text())
    assert len(config) == 8 and config["testdata_leakage"] == ""
    assert (config["model"], config["model_dtype"]) == ("HardGate", "float32")

    script = [sys.executable, "-c", WITHOUT_THE_IMPORT + loading]
    process = subprocess.run(script, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert "was saved by the class HardGateFalcon" in process.stderr
