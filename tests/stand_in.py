"""A pipeline without a model, so that table tests are fast and know the right answer."""

import numpy as np

from falcon_x_hf.common.options import declared
from falcon_x_hf.files.choosing import read_file
from falcon_x_hf.forecasting.forecast import Forecasts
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


class LastValue(FalconXPipeline):
    """The median is the last observed value, and level q lies q - 0.5 above it. Records its calls."""

    def __init__(self):
        self.calls, self._batch_size, self._forward_params = [], None, {}

    @property
    def entities(self):
        return self.calls[-1][0]

    def learn_prior(self, sample, request):
        return None, {}

    def forecast_panels(self, panels, request, total=None, prior=None):
        return (self._forecast(panel, request) for panel in panels)

    def _forecast(self, panel, request):
        levels = request.quantile_levels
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
        quantiles, zeros = median[..., None] + levels - 0.5, np.zeros(median.shape[:2])
        return Forecasts(
            panel, 8192, quantiles, median, levels, quantiles, levels.tolist(), zeros > 0, {}, zeros
        )
