"""Run by the tests in a new process: forecasts with checkpoints, as a user without the package."""

import contextlib
import json
import runpy
import sys
import warnings
from pathlib import Path

TASK = "time-series-forecasting"


def main(part):
    sys.modules["falcon_x_hf"] = None  # any import of it now fails
    if part == "no_pandas":
        sys.modules["pandas"] = sys.modules["datasets"] = None

    import numpy as np
    import torch
    from huggingface_hub import HfApi, constants
    from transformers import AutoModel, AutoModelForTimeSeriesPrediction, pipeline

    series = np.load("series.npy")
    results = {}
    stock_api = dict(vars(HfApi))

    def fetched(name):
        return [path.name for path in Path(constants.HF_HUB_CACHE).glob(f"models--org--{name}/snapshots/*/*")]

    def through_pipeline(name, repo):
        pipe = pipeline(TASK, model=name, trust_remote_code=True)
        results[f"pipeline {name}"] = repo, pipe(series, prediction_length=5).quantiles.tolist()
        return pipe

    def through_model(auto_class, repo, source=None):
        model = auto_class.from_pretrained(repo, trust_remote_code=True)
        with torch.no_grad():
            output = model(torch.tensor(series), group_ids=torch.tensor([0, 0]), prediction_length=5)
        deciles = [model.config.quantile_levels.index(level / 10) for level in range(1, 10)]
        results[f"{auto_class.__name__} {repo}"] = source or repo, output.quantiles[..., deciles].tolist()
        return model

    if part == "released":
        for name in ("checkpoint", "adapter"):
            through_model(AutoModel, f"{name}_again", name).save_pretrained(f"{name}_third")
            through_model(AutoModel, f"{name}_third", name)
            through_pipeline(name, name)
    elif part == "tables":
        import pandas as pd

        with contextlib.suppress(OSError):  # one download fails, and the next load must recover
            AutoModel.from_pretrained("org/pipeline", trust_remote_code=True)
        pipe = through_pipeline("org/pipeline", "org/pipeline")
        stamps = pd.date_range("2024-01-01", periods=series.shape[1])
        table = pd.DataFrame({"item_id": "shop", "timestamp": stamps, "a": series[0], "b": series[1]})
        frame = pipe.predict_df(table, target=["a", "b"], prediction_length=5)
        quantiles = [
            frame[frame["target_name"] == name].loc[:, "0.1":"0.9"].to_numpy().tolist() for name in "ab"
        ]
        results["predict_df"] = "org/pipeline", quantiles
        pipe.push_to_hub("org/again")
        pipe.save_pretrained("deployed")
        handler = runpy.run_path("deployed/handler.py")["EndpointHandler"]("deployed")
        rows = table.astype({"timestamp": str}).to_dict("records")
        answer = handler({"inputs": rows, "parameters": {"target": ["a", "b"], "prediction_length": 5}})
        deciles = [[row[str(level / 10)] for level in range(1, 10)] for row in answer]
        results["handler"] = "org/pipeline", [deciles[:5], deciles[5:]]
        through_model(AutoModel, "org/trainer").push_to_hub("org/model_again")
        through_pipeline("org/trainer", "org/trainer")
    else:
        model = through_model(AutoModelForTimeSeriesPrediction, "org/trainer")
        model.train().to("cpu")
        assert "upload_folder" in vars(HfApi) and vars(HfApi) == stock_api
        assert len(fetched("trainer")) <= 35, fetched("trainer")
        assert not [name for name in fetched("trainer") if "side" in name or "tables" in name]
        constants.HF_HUB_OFFLINE = True  # the other files are out of reach, and the weights are still saved
        with warnings.catch_warnings(record=True) as caught:
            model.save_pretrained("offline")
        constants.HF_HUB_OFFLINE = False
        assert any("could not be copied" in str(warning.message) for warning in caught)
        through_model(AutoModel, "offline", "org/trainer")
        through_model(AutoModel, "org/side")
        through_pipeline("org/model", "org/model").model.save_pretrained("folder")
        through_pipeline("folder", "org/model")
    Path(f"{part}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1])
