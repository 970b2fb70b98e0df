"""How a `Forecast` shows itself in a notebook: a picture, and a table of its steps."""

import base64
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.limits import level_label
from ..forecasting.forecast import Forecast
from .plotting import plot_forecast

_MOST_VARIATES = 4
_MOST_ROWS = 12
_DIGITS = 3  # of the values' range


def forecast_html(forecast: Forecast) -> str:
    history = forecast.distribution.history if forecast.distribution else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plot.png")
        plot_forecast(forecast, history, path=path, max_panels=_MOST_VARIATES)
        picture = base64.b64encode(path.read_bytes()).decode()
    *variates, horizon = forecast.median.shape
    values = np.concatenate([forecast.median[..., None], forecast.quantiles], axis=-1)
    row_names = ["variate", "step ahead"] if variates else ["step ahead"]
    rows = pd.MultiIndex.from_product([*map(range, variates), range(1, horizon + 1)], names=row_names)
    names = ["median", *map(level_label, forecast.quantile_levels)]
    table = pd.DataFrame(values.reshape(len(rows), -1), rows, names)
    places = _DIGITS - int(np.log10(np.ptp(values) or 1)) if np.isfinite(values).all() else _DIGITS
    return (
        f'<img src="data:image/png;base64,{picture}" alt="Forecast" style="width: 800px; max-width: 100%">'
        + table.round(max(places, 0)).to_html(max_rows=_MOST_ROWS, border=0)
    )
