"""A pipeline without a model, so that table tests are fast and know the right answer."""

import numpy as np

from falcon_x_hf.forecasting.forecast import Forecast
from falcon_x_hf.tables.frames import TableForecasting


class LastValue(TableForecasting):
    """The median is the last observed value, and level q lies q - 0.5 above it. Records its calls."""

    def __init__(self):
        self.calls = []

    @property
    def entities(self):
        return self.calls[-1][0]

    def __call__(self, entities, prediction_length, quantile_levels, **options):
        self.calls.append((entities, options))
        levels = np.array(quantile_levels)
        forecasts = []
        for entity in entities:
            last = [
                next((value for value in row[::-1] if np.isfinite(value)), np.nan) for row in entity["target"]
            ]
            median = np.repeat(np.array(last)[:, None], prediction_length, axis=1)
            forecasts.append(Forecast(median[..., None] + levels - 0.5, median, levels))
        return forecasts
