"""GIFT-Eval (Aksu et al., 2024): rolling windows, scored as its leaderboard scores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...common.limits import DECILES
from .. import metrics
from ..fingerprints import digest
from .tasks import Entity, ForecastFunction, Row, forecast_all

BASELINE = "seasonal_naive"
COLUMNS = {
    "dataset": "task",
    "config": "task",
    "model": "model",
    "eval_metrics/MASE[0.5]": "MASE",
    "eval_metrics/mean_weighted_sum_quantile_loss": "CRPS",
}


@dataclass(frozen=True)
class Configuration:
    """A dataset at one frequency and horizon. `path` is a Parquet file or a saved `datasets.Dataset`."""

    name: str
    path: Path
    horizon: int
    windows: int
    season: int
    variates: int
    domain: str

    def __post_init__(self) -> None:
        for field in ("horizon", "windows", "season", "variates"):
            if getattr(self, field) < 1:
                raise ValueError(f"{self.name}: {field} must be at least 1, found {getattr(self, field)}.")

    @property
    def multivariate(self) -> bool:
        return self.variates > 1

    def fingerprint(self) -> str:
        files = self.path.glob("data-*.arrow") if self.path.is_dir() else [self.path]
        return digest([self.horizon, self.windows, self.season, self.variates, self.domain], files)

    def seasonal_naive(
        self, entities: list[Entity], horizon: int, levels: Sequence[float]
    ) -> list[np.ndarray]:
        return [metrics.seasonal_naive(entity["target"], horizon, self.season, levels) for entity in entities]

    def score(self, forecast: ForecastFunction, model_name: str) -> Row:
        """The configuration's line of the leaderboard's `all_results.csv`."""
        entities, actual = self._cut_windows()
        quantiles = forecast_all(forecast, entities, self.horizon, DECILES)
        scale = np.stack([metrics.seasonal_scale(entity["target"], self.season) for entity in entities])
        scores = _leaderboard_scores(actual, quantiles, scale)
        return {
            "dataset": self.name,
            "model": model_name,
            **{f"eval_metrics/{name}": value for name, value in scores.items()},
            "domain": self.domain,
            "num_variates": self.variates,
        }

    def _cut_windows(self) -> tuple[list[Entity], np.ndarray]:
        """Every window's history, and its labels as `[N, V, H]`."""
        table = read_table(self.path)
        held_out = self.windows * self.horizon
        entities = []
        labels = []
        names = [name for name in ("item_id", "start", "freq") if name in table.column_names]
        for row, target in zip(table.select(names).to_pylist(), table["target"], strict=True):
            series = series_values(target)
            variates, length = series.shape
            if variates != self.variates or length <= held_out:
                raise ValueError(
                    f"{self.name} needs {self.variates} variate(s) of more than {held_out} steps, but series "
                    f"{row['item_id']!r} in {self.path} has {variates} of {length}."
                )
            for cut in range(length - held_out, length, self.horizon):
                entities.append(row | {"target": series[:, :cut]})
                labels.append(series[:, cut : cut + self.horizon])
        return entities, np.stack(labels, dtype=np.float64)


def read_table(path: Path) -> pa.Table:
    """Read the series of a Parquet file, or of a folder that `Dataset.save_to_disk` wrote."""
    if path.is_dir():
        import datasets

        table = datasets.Dataset.load_from_disk(str(path)).with_format("arrow")[:]
    else:
        table = pq.read_table(path)
    if not {"item_id", "target"} <= set(table.column_names) or not len(table):
        raise ValueError(
            f"{path} must hold rows of item_id and target, found {len(table)} of {table.column_names}."
        )
    return table


def series_values(target: pa.ListScalar) -> np.ndarray:
    """One row's `[time]` or `[variate][time]` list as `[V, T]`, with NaN for nulls."""
    rows = target.values if pa.types.is_nested(target.values.type) else [target]
    return np.stack([row.values.to_numpy(zero_copy_only=False) for row in rows])


def _leaderboard_scores(actual: np.ndarray, deciles: np.ndarray, scale: np.ndarray) -> dict[str, float]:
    median = deciles[..., DECILES.index(0.5)]  # also stands for the mean, which quantiles do not give
    error = np.abs(actual - median)
    size = np.abs(actual)
    mse = _mean(error**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "MSE[mean]": mse,
            "MSE[0.5]": mse,
            "MAE[0.5]": _mean(error),
            "MASE[0.5]": metrics.mase(actual, median, scale),
            "MAPE[0.5]": _mean(error / size),
            "sMAPE[0.5]": _mean(2 * error / (size + np.abs(median))),
            "MSIS": _mean(_interval_score(actual, deciles) / scale[..., None]),
            "RMSE[mean]": mse**0.5,
            "NRMSE[mean]": float(np.divide(mse**0.5, _mean(size))),
            "ND[0.5]": float(np.divide(_mean(error), _mean(size))),
            "mean_weighted_sum_quantile_loss": metrics.crps(actual, deciles, DECILES),
        }


def _interval_score(actual: np.ndarray, deciles: np.ndarray) -> np.ndarray:
    """Width of the 95% band, plus 2 / 0.05 times the distance of a label outside it."""
    # The leaderboard extends the deciles by exponential tails: each halving of the tail's mass (0.2, 0.1,
    # 0.05, 0.025) moves the quantile by the same step.
    lower = deciles[..., 0] - 2 * (deciles[..., 1] - deciles[..., 0])
    upper = deciles[..., -1] + 2 * (deciles[..., -1] - deciles[..., -2])
    return upper - lower + 2 / 0.05 * (np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0))


def _mean(terms: np.ndarray) -> float:
    """Mean without the terms that a missing label or a division by zero leaves undefined."""
    defined = terms[np.isfinite(terms)]
    return float(defined.mean()) if defined.size else float("nan")
