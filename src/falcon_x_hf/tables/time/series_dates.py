"""The dates of one series' steps, worked out only when a forecast asks for them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .calendars import Calendar
from .grid import TimeGrid


@dataclass(frozen=True)
class SeriesDates:
    """Equal for the series of a table that start together, which can then share their calendar features."""

    calendar: Calendar = field(compare=False)  # not every calendar can be hashed
    calendar_id: int
    origin: int
    anchor: int

    @classmethod
    def of(cls, grid: TimeGrid, series: int) -> SeriesDates | None:
        """None where the time column only numbers the steps."""
        if grid.calendar.clock.unit is None:
            return None
        return cls(grid.calendar, id(grid.calendar), int(grid.origins[series]), int(grid.anchors[series]))

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        """What the local clock shows at these steps, as datetime64[us]."""
        clock = self.calendar.clock
        grid = TimeGrid(self.calendar, np.array([self.origin]), np.array([self.anchor]))
        wall = clock.to_wall(grid.ticks(np.zeros(1, dtype=np.intp), steps))
        return wall.view(f"datetime64[{clock.unit}]").astype("datetime64[us]")
