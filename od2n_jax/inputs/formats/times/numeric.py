"""What a column of small numbers counts: a spreadsheet's days, or the time since midnight.

The two overlap. 45433.5 is noon on 21 May 2024, and also half a second after 12:37:13.
"""

import polars as pl

from od2n_jax.inputs.formats.times.spellings import SERIALS
from od2n_jax.inputs.reading import Harm, NumericTimes, Reading
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError

_UNIT_S = {"minutes": 60, "hours": 3600, "days": DAY_S}
_LONGEST_S = 7 * DAY_S  # of a simulation
_LIKELY_SERIALS = (34_700, 54_800)  # the years 1995 to 2049
_MONTH, _YEAR, _DECADE = 31, 400, 4000  # in days, generously
_TWO_DAYS_H, _TWO_DAYS_MIN = 48, 2880


def are_serials(numbers: pl.Series, known_serial: float | None) -> bool:
    """Whether they are dates. `known_serial` is that of a date which the trips should be near."""
    inside = numbers.filter(numbers.is_between(*SERIALS))
    if 2 * len(inside) <= (numbers != 0).sum():
        return False
    first, last = inside.sort().gather([len(inside) // 10, -1 - len(inside) // 10])
    span = last - first
    likely = _LIKELY_SERIALS[0] <= first and last <= _LIKELY_SERIALS[1]
    if (inside % 1 == 0).all():
        near = likely if known_serial is None else abs(known_serial - first) <= _YEAR
        return span <= _YEAR and near
    # Whole seconds as parts of a day need many decimals, which nothing else would hit.
    long = inside.filter(_off_whole(inside * 1000) > 1e-3)
    if len(long) >= 5 and (_off_whole(long * DAY_S) < 0.05).all():
        return True
    if long.is_empty():
        near = likely if known_serial is None else -_YEAR <= known_serial - first <= _DECADE
        return (likely and span <= _MONTH) or (near and span <= _YEAR)
    shared_days = 2 * inside.floor().n_unique() <= len(inside)
    return span <= _MONTH or (likely and span <= (_DECADE if shared_days else _YEAR))


def guess_unit(where: str, numbers: pl.Series, reading: Reading, role: str) -> NumericTimes:
    """The unit of times since midnight, with a warning or a refusal where it is in doubt."""
    least, middle, most = numbers.sort().gather([0, len(numbers) // 2, -1])
    whole = (numbers % 1 == 0).all()
    found = f"{where} holds numbers from {least:g} to {most:g}"
    if most == 0 or (most < 2 and not whole):
        return "days"
    if most <= _TWO_DAYS_H:
        raise InputError(
            f"{found}, whose unit is unknown. Give it, as in --numeric-times hours, or name "
            f"another column with --columns {role}=NAME."
        )
    if middle >= 60_000 and _spell_clock_times(numbers, middle):
        raise InputError(
            f"{found}, which could be seconds since midnight or the digits of a clock time. Give "
            "--numeric-times seconds, or --numeric-times hhmmss."
        )
    if most <= _TWO_DAYS_MIN:
        reading.warn(
            Harm.VOID,
            f"{found}. They were read as seconds, which puts every trip in the hour after "
            "midnight. Give --numeric-times minutes, hhmm or seconds.",
        )
    elif not whole and _LIKELY_SERIALS[0] <= least and most <= _LIKELY_SERIALS[1]:
        reading.warn(
            Harm.VOID,
            f"{found}. They were read as seconds since midnight, but could be a spreadsheet's "
            "dates. Give --numeric-times days or seconds.",
        )
    return "seconds"


def since_midnight_s(numbers: pl.Series, unit: NumericTimes) -> pl.Series:
    """Whole seconds, or null where a number is no such time."""
    if unit in ("hhmm", "hhmmss"):
        digits = numbers * (100 if unit == "hhmm" else 1)
        hour, minute, second = digits // 10_000, digits // 100 % 100, digits % 100
        seconds = hour * 3600 + minute * 60 + second
        wrong = (hour >= _TWO_DAYS_H) | (minute >= 60) | (second >= 60) | (numbers % 1 != 0)
    else:
        seconds = numbers.floor() if unit == "seconds" else (numbers * _UNIT_S[unit]).round()
        wrong = seconds >= _LONGEST_S
    return seconds.cast(pl.Int64).set(wrong.fill_null(False), None)


def _spell_clock_times(numbers: pl.Series, middle: float) -> bool:
    """Whether all are valid as HHMMSS, which seconds seldom are unless they are few or round."""
    if since_midnight_s(numbers, "hhmmss").has_nulls():
        return False
    return middle > DAY_S or (numbers.n_unique() >= 8 and not (numbers % 10 == 0).all())


def _off_whole(values: pl.Series) -> pl.Series:
    return (values - values.round()).abs()
