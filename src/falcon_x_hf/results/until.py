"""A horizon that is given by its last date."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..forecasting.request import TableRequest
from ..tables.horizon.ends import choose_starts
from ..tables.series import TablePanel


def steps_until_date(table: TablePanel, until: Any) -> np.ndarray:
    """The number of steps that each series has from its start up to and with the date `until`."""
    return table.grid.steps_until(table.grid.calendar.clock.last_tick_of(until, "until")) + 1


def steps_ahead(table: TablePanel, until: Any) -> int:
    """The steps that the series which starts first must be forecast, to reach `until`."""
    origins, wanted = choose_starts(table, None, 1, str)
    which = np.flatnonzero(wanted.any(axis=1))
    lengths = (steps_until_date(table, until) - origins)[which]
    if (lengths < 1).any():
        series = which[lengths.argmin(keepdims=True)]
        start = table.grid.calendar.clock.show(table.grid.ticks(series, origins[series])[0])
        raise ValueError(f"until= is {until}, but the forecast starts only at {start}. Set a later date.")
    return int(lengths.max(initial=1))


def with_horizon(request: TableRequest, table: TablePanel) -> TableRequest:
    """The request with the `prediction_length` that its `until` means for this table, if it has one."""
    if request.until is None:
        return request
    return replace(request, prediction_length=steps_ahead(table, request.until))
