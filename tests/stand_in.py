"""A pipeline without a model, so that table tests are fast and know the right answer."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from falcon_x_hf.common.options import declared
from falcon_x_hf.files.choosing import read_file
from falcon_x_hf.forecasting.forecast import Forecasts
from falcon_x_hf.forecasting.forecaster import Forecaster
from falcon_x_hf.forecasting.network import Network
from falcon_x_hf.forecasting.request import Request
from falcon_x_hf.pipeline import FalconXPipeline
from falcon_x_hf.tables.read_table import read_panel
from falcon_x_hf.tables.spec import FileSpec, TableSpec


def panel_of(table, future=None, **options):
    return read_panel(table, TableSpec(**options), future)


def panel_of_file(path, future=None, **options):
    """As the commands read it."""
    opening = {name: options.pop(name) for name in declared(FileSpec) if name in options}
    return read_file(str(path), TableSpec(**{"target": None} | options), opening, future)


def table_of(panel):
    """Its steps as rows again."""
    series = np.arange(len(panel)).repeat(panel.lengths)
    stamps = panel.grid.stamps(series, np.arange(len(series)) - panel.starts[series])
    table = panel.ids.take(series).reset_index(drop=True)
    values = dict(zip(panel.variate_names, panel.targets, strict=True)) | panel.covariates
    return table.assign(**{panel.columns.time_name: stamps}, **values)


def entity_of(panel, series):
    """One series as the dict that a user would write for it."""
    one = panel.alone(series)
    entity = {"target": one.targets, "item_id": one.names[0], "variate_names": list(one.variate_names or ())}
    covariates = {
        "past_covariates": one.covariates,
        "future_covariates": {n: v[0] for n, v in one.plan.items()},
    }
    return entity | {key: own for key, own in covariates.items() if own}


@dataclass(frozen=True, eq=False)
class _LastValueForecaster(Forecaster):
    def fit_sample(self, sample):
        return self

    def predict_panels(self, panels, total=None, kept=None):
        for panel in filter(len, panels):
            forecasts = self.network.run(panel, self.request)
            if self.observe:
                self.observe(forecasts)
            yield forecasts


class LastValue(FalconXPipeline):
    """The median is the last observed value, and level q lies q - 0.5 above it. Records its calls."""

    def __init__(self):
        self.calls, self._batch_size, self._forward_params = [], None, {}

    @property
    def entities(self):
        return self.calls[-1][0]

    def forecaster(self, request):
        config = SimpleNamespace(in_context=True, holidays=(), context_length=8192)
        return _LastValueForecaster(Network(config, self._forecast), request)

    def _forecast(self, panel, request):
        entities = [entity_of(panel, series) for series in range(len(panel))]
        options = declared(Request, without=["prediction_length", "quantile_levels"])
        given = {
            name: getattr(request, name)
            for name in options
            if getattr(request, name) != options[name].default
        }
        self.calls.append((entities, given))
        last = [
            [next((value for value in row[::-1] if np.isfinite(value)), np.nan) for row in entity["target"]]
            for entity in entities
        ]
        median = np.array(last)[..., None].repeat(request.prediction_length, -1)
        levels, zeros = np.union1d(request.quantile_levels, [0.25, 0.5, 0.75]), np.zeros(median.shape[:2])
        quantiles = median[..., None] + (levels - 0.5)
        return Forecasts(
            panel, 8192, request.quantile_levels, quantiles, levels.tolist(), zeros > 0, {}, zeros
        )
