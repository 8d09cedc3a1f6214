"""R's POSIXct, which counts seconds in UTC, to the local time at which a sample was taken."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_HOUR, _DAY = 3600, 86400
_EASTMOST = 13 * _HOUR  # zones from UTC-10 to UTC+13 each have their midnight at an hour of their own


class LocalClock:
    """R shows a time with no zone in that of the computer, and a file does not say where it was written.

    `doubts` has a warning for each object, named by `subject`, in which a month has depended on a guess.
    """

    def __init__(self, zone: str | None) -> None:
        self.zone, self.subject, self.doubts = _named(zone), "", dict[str, str]()
        if zone and self.zone is None:
            raise InputError(Message("unknown_time_zone", zone=zone), key="data.time_zone")

    def moments(self, seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
        seconds = np.ma.filled(seconds.astype(float), np.nan)
        stated = str(next(iter(attributes.get("tzone", ())), ""))
        if zone := _named(stated) or self.zone:
            return _local(seconds, zone)
        here = _local(seconds + _own_offsets(seconds))
        if (here.dropna() == here.dropna().normalize()).all():
            return here
        # Dates with no time of day are all the midnight of one place, give or take summer time.
        of_day = np.unique(seconds[np.isfinite(seconds)] % _DAY)
        are_dates = not (of_day % 900).any() and np.ptp((of_day - of_day[0] + _HOUR) % _DAY) <= _HOUR
        found = _local(seconds + _EASTMOST).normalize() if are_dates else here
        west, east = (_local(seconds + hours * _HOUR) for hours in (-12, 14))
        if (unsure := (west.month != east.month) & found.notna()).any():
            taken = "as midnight where they were written" if are_dates else "in this computer's zone"
            self.doubts[self.subject] = Message(
                "times_without_zone", taken=taken, count=unsure.sum(), date=f"{found[unsure][0]:%Y-%m-%d}"
            )
        return found


def _named(zone: str | None) -> ZoneInfo | None:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(zone or "")
    return None


def _own_offsets(seconds: np.ndarray) -> np.ndarray:
    """Windows knows no offset before 1970."""
    hours, place = np.unique(np.nan_to_num(seconds).clip(_DAY, 2**32) // _HOUR, return_inverse=True)
    return np.array([time.localtime(hour * _HOUR).tm_gmtoff for hour in hours.tolist()])[place]


def _local(seconds: np.ndarray, zone: ZoneInfo | None = None) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone or "UTC").tz_localize(None)
