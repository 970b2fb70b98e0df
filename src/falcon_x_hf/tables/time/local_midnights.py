"""Dates that were saved as the instant of their local midnight, which in UTC may be the evening before."""

from __future__ import annotations

import zoneinfo
from collections.abc import Iterator
from itertools import islice

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..pandas_import import pd

# Many zones keep the same clock, and give the same dates. These are tried first, for their familiar names.
_FAMILIAR = (
    "Europe/London Europe/Berlin Europe/Athens Europe/Moscow Africa/Johannesburg Asia/Dubai Asia/Karachi "
    "Asia/Kolkata Asia/Bangkok Asia/Shanghai Asia/Tokyo Australia/Sydney Pacific/Auckland America/New_York "
    "America/Chicago America/Denver America/Los_Angeles America/Sao_Paulo"
)


def may_be_local_midnights(stamps: pd.Index) -> bool:
    """Whether stamps in UTC keep to a few times of day, an hour or two apart, that are not all midnight."""
    if not isinstance(stamps, pd.DatetimeIndex) or str(stamps.tz) != "UTC" or stamps.empty:
        return False
    times = (stamps - stamps.normalize()).unique()
    return len(times) <= 3 and times.max() > pd.Timedelta(0) and not (times.seconds % 900).any()


def zone_of_midnights(stamps: pd.Index, are_unix_times: bool) -> str | None:
    """The zone whose midnights the stamps are, if they follow its clock changes.

    Unix times that never change their time of day show no zone. If their date depends on one, it asks.
    """
    if not (may_be_local_midnights(stamps[:: len(stamps) // 1000 + 1]) and may_be_local_midnights(stamps)):
        return None
    instants = pd.DatetimeIndex(stamps.unique()).sort_values()
    if len(instants) < 3:
        return None
    last = instants[-1]
    if (instants - instants.normalize()).nunique() > 1:
        zone = next(_zones_at_midnight(instants), None)
        if zone:
            note("dates", f"the stamps are midnights in {zone}, and were read as its dates")
        return zone
    if not are_unix_times or last.hour <= 12:
        return None
    zones = list(islice(_zones_at_midnight(instants), 2))
    if not zones:
        return None
    readings = {zone: f"It is the start of {last.tz_convert(zone):%A %d %B %Y} there." for zone in zones}
    raise AmbiguousInput(
        f"Every stamp is at {last:%H:%M} UTC, which further east is midnight of the next day. "
        f"Which day is the last one, {last:%Y-%m-%d %H:%M} UTC?",
        "timezone",
        readings | {"UTC": f"It is {last:%A %d %B %Y}."},
    )


def _zones_at_midnight(instants: pd.DatetimeIndex) -> Iterator[str]:
    def fits(name: str) -> bool:
        zone = zoneinfo.ZoneInfo(name)
        if instants[-1].tz_convert(zone).hour > 1:
            return False
        wall = instants.tz_convert(zone).tz_localize(None)
        # Where the clocks skip midnight, the day starts at one.
        before = (instants - pd.Timedelta(seconds=1)).tz_convert(zone).tz_localize(None)
        return bool((before.normalize() < wall.normalize()).all())

    familiar = list(filter(fits, _FAMILIAR.split()))
    yield from familiar or filter(fits, sorted(zoneinfo.available_timezones()))
