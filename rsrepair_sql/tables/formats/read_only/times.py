"""Dates and times, which these files store as numbers with a display format.

pyreadstat can convert them, but it knows few formats, takes 36:00 for 12:00 and cuts a date's time.
"""

import re
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

_SECOND, _DAY = 10**6, 86_400 * 10**6
_FIRST, _LAST = np.array(["0001-01-01", "10000-01-01"], "M8[us]").astype(np.int64)


class Clock(NamedTuple):
    """What a number counts. A `time` that passes a day is a moment, and a `span` a duration."""

    kind: Literal["date", "moment", "time", "span", "months", "weeks", "unknown"]
    # In microseconds, or for `months` in months.
    unit: int = 1
    start: str = "1960-01-01"


_SPSS_START = "1582-10-14"
_CLOCKS = {
    "SAS": {
        r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|WEEKDAY|(WEEK|WORD)DAT[EX]|YEAR|YYMON"
        r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(B|E|IS)8601DA|NLDATE[A-Z]*"
        r"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|WEEK[UVW]|MINGUO|NENGO": Clock("date", _DAY),
        r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
        r"|NLDATM[A-Z]*|EURDFDT": Clock("moment", _SECOND),
        r"TOD|TIMEAMPM|NLTIM(E|AP)": Clock("time", _SECOND),
        r"TIME|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)": Clock("span", _SECOND),
    },
    "SPSS": {
        r"[AEJS]?DATE|QYR|MOYR|WKYR": Clock("date", _SECOND, _SPSS_START),
        r"DATETIME|YMDHMS": Clock("moment", _SECOND, _SPSS_START),
        r"[DM]?TIME": Clock("span", _SECOND),
    },
    "Stata": {
        r"%-?t?d.*": Clock("date", _DAY),
        r"%-?tc[Hh][HhMSsAaPpm:._]*": Clock("time", 1000),
        r"%-?tc.*": Clock("moment", 1000),
        r"%-?tw.*": Clock("weeks"),
        r"%-?tm.*": Clock("months", 1),
        r"%-?tq.*": Clock("months", 3),
        r"%-?th.*": Clock("months", 6),
        # These count leap seconds, or the days of a business calendar.
        r"%-?t[Cb].*": Clock("unknown"),
    },
}


def clock_of(program: str, display: str) -> Clock | None:
    """What a column with this display format counts, if it is time."""
    name = display if program == "Stata" else re.sub(r"[\d.]*$", "", display.upper())
    return next((one for key, one in _CLOCKS[program].items() if re.fullmatch(key, name)), None)


def as_times(numbers: Any, clock: Clock) -> tuple[Any, bool] | None:
    """An Arrow array of dates or times, and whether it is exact. None if the calendar lacks any."""
    missing = numbers.is_null().to_numpy()
    values = np.where(missing, 0, numbers.to_numpy()).astype(np.float64)
    if clock.kind in ("months", "weeks"):
        if (np.abs(values) > 10**6).any() or (values % 1).any():
            return None
        values, clock = _first_days(values.astype(np.int64), clock), Clock("date", _DAY)
    if clock.kind == "unknown" or (np.abs(values) > 2**62 / clock.unit).any():
        return None
    micros, is_exact = _in_microseconds(values, clock.unit)
    if clock.kind in ("time", "span") and ((micros >= 0) & (micros < _DAY)).all():
        return pa.array(micros, pa.time64("us"), mask=missing), is_exact
    if clock.kind == "span":
        return pa.array(micros, pa.duration("us"), mask=missing), is_exact
    micros += np.datetime64(clock.start, "us").astype(np.int64)
    if ((micros < _FIRST) | (micros >= _LAST)).any():
        return None
    moments = pa.array(micros, pa.timestamp("us"), mask=missing)
    is_date = clock.kind == "date" and not (micros % _DAY).any()
    return moments.cast(pa.date32()) if is_date else moments, is_exact


def _first_days(periods: Any, clock: Clock) -> Any:
    """The day on which each period starts. Stata's year has 52 weeks, from 1 January."""
    is_weeks = clock.kind == "weeks"
    months = periods // 52 * 12 if is_weeks else periods * clock.unit
    days = (np.datetime64(clock.start, "M") + months).astype("M8[D]") - np.datetime64(clock.start)
    return days.astype(np.float64) + (periods % 52 * 7 if is_weeks else 0)


def _in_microseconds(values: Any, unit: int) -> tuple[Any, bool]:
    """Each as the roundest time that is stored as this very float: .123 and not .122999."""
    whole = np.floor(values)
    part = (values - whole) * unit
    best = np.round(part)
    for step in (10, 100, 1000, 10**4, 10**5, _SECOND):
        rounder = np.round(part / step) * step
        best = np.where(whole + rounder / unit == values, rounder, best)
    # A nanosecond is more than the error of this arithmetic on small numbers.
    is_exact = (whole + best / unit == values) | (np.abs(best - part) < 1e-3)
    return whole.astype(np.int64) * unit + best.astype(np.int64), bool(is_exact.all())
