"""Export a model as one graph, from raw values to quantiles, for `torch.export` or ONNX."""

import copy
import importlib.util
import json
import os
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.export import Dim, ExportedProgram

from ..common.limits import check_horizon
from ..common.options import check_flag
from ..files.atomic import atomic_path
from ..hub.modeling import FalconXForForecasting
from ..loading import load_model
from ..model.output import QUANTILES_ALONE

_ONNX_BYTES = 2**31  # the most that one ONNX file holds


class _Forecaster(nn.Module):
    """This wrapper fixes the model's options, so that only tensors go in and out."""

    def __init__(self, model: FalconXForForecasting, horizon: int, non_negative: bool) -> None:
        super().__init__()
        self.model = model
        self.horizon = horizon
        self.options = QUANTILES_ALONE | {"non_negative": non_negative}

    def forward(self, past_values: Tensor, group_ids: Tensor) -> Tensor:
        return self.model(past_values, group_ids, self.horizon, **self.options).quantiles


def _trace(model: FalconXForForecasting, horizon: int, non_negative: bool) -> ExportedProgram:
    model = copy.deepcopy(model).to("cpu", torch.float32).requires_grad_(False)
    model.set_attn_implementation("eager")  # plain operators, which every runtime has
    example = torch.zeros(5, 3 * model.config.patch_length + 1, dtype=torch.float64), torch.arange(5)
    return torch.export.export(
        _Forecaster(model, horizon, non_negative).eval(),
        example,
        dynamic_shapes=({0: Dim.DYNAMIC, 1: Dim.DYNAMIC}, {0: Dim.DYNAMIC}),
    )


def _save_onnx(program: ExportedProgram, path: Path, metadata: dict[str, str]) -> None:
    from onnxscript import optimizer

    with warnings.catch_warnings(action="ignore"):  # about the converter's own internals
        converted = torch.onnx.export(
            program,
            output_names=["quantiles"],
            dynamic_shapes=({0: "rows", 1: "context"}, {0: "rows"}),
            optimize=False,  # its search for patterns takes minutes, and the runtime does its own
            verbose=False,
        )
        assert converted is not None
        optimizer.fold_constants(converted.model)
        optimizer.remove_unused_nodes(converted.model)
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with the paths of this machine
    converted.model.metadata_props.update(metadata)
    converted.save(path, external_data=False)


def _check_target(path: Path) -> None:
    if torch.__version__ < "2.8":  # it compares as a version
        raise ImportError(f"torch {torch.__version__} cannot save this graph: pip install --upgrade torch")
    if path.suffix not in (".onnx", ".pt2"):
        raise ValueError(f"Cannot export to {path}: the name must end in .onnx or .pt2.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot export to {path}: it is a folder.")
    if path.suffix == ".onnx" and importlib.util.find_spec("onnxscript") is None:
        raise ImportError("Exporting to ONNX needs two more packages: pip install onnx onnxscript")


def export_model(
    path: str | os.PathLike[str],
    prediction_length: int,
    model: FalconXForForecasting | str | Path | None = None,
    *,
    non_negative: bool = True,
) -> ExportedProgram:
    """Write a graph from `past_values` [rows, context] and `group_ids` [rows] to `quantiles`.

    Args:
        path: A `.onnx` file, or a `.pt2` file for `torch.export.load`.
        prediction_length: The horizon, which is fixed in the graph. Rows and context are dynamic.
        model: A model, a checkpoint folder or a Hub id; the bundled checkpoint by default.
        non_negative: Keep the quantiles of a row with no negative history at or above zero.

    Returns:
        The traced program, whichever format was written.
    """
    path = Path(path)
    horizon = check_horizon(prediction_length)
    check_flag("non_negative", non_negative)
    _check_target(path)
    with atomic_path(path) as partial:
        if model is None or isinstance(model, str | Path):
            model = load_model(model)
        if horizon > model.config.max_prediction_length:
            raise ValueError(
                f"An exported graph is one pass, of at most {model.config.max_prediction_length} steps; "
                f"found {horizon}. Set prediction_length= lower."
            )
        if path.suffix == ".onnx" and 4 * model.num_parameters() >= _ONNX_BYTES:
            raise ValueError(
                "The model's weights exceed the 2 GB of one ONNX file. Export it to a .pt2 file."
            )
        program = _trace(model, horizon, non_negative)
        metadata = {"quantile_levels": json.dumps(list(model.config.quantile_levels))}
        if path.suffix == ".onnx":
            _save_onnx(program, partial, metadata)
        else:
            torch.export.save(program, partial, extra_files=metadata)
    return program
