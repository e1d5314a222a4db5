"""Tags that hold only at some hours or for some vehicles, such as `access:conditional`."""

import datetime
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.roads.streets.extract import Extract, Tags

_SUFFIX = ":conditional"

ANY_MONDAY = datetime.date(2024, 5, 13)
_MINUTE = datetime.timedelta(minutes=1)
_NEXT_CLAUSE = re.compile(r";(?![^()]*\))(?=[^;]*@)")
_BY_CALENDAR = re.compile(r"Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|\d{4}|week|easter|\[")
_BY_PLACE = re.compile("PH|sun(rise|set)|dawn|dusk")
_UNKNOWABLE = re.compile('SH|"')  # school holidays, and remarks
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_IN_METRES_OR_TONNES = {
    **{"": 1, "m": 1, "cm": 0.01, "ft": 0.3048, "t": 1, "kg": 0.001},
    **{"st": 0.907185, "lt": 1.016047, "lbs": 0.000453592, "lb": 0.000453592},
}


class HoursOfUse(NamedTuple):
    """When the ways are used, by the clock on the wall."""

    date: datetime.date | None  # None stands for any day from Monday to Friday
    start_s: int
    end_s: int
    lat_lon: tuple[float, float]  # which says whose holidays count, and when the sun sets


class RoadUser(NamedTuple):
    """Whom the tags are read for."""

    modes: tuple[str, ...]  # the keys of access that speak of it, the most specific first
    size: Mapping[str, float]  # its height, weight and so on, in metres and tonnes


class InForce(NamedTuple):
    """What tags with conditions come to."""

    variants: list[Tags]  # plain tags: each set that holds at some time
    unread: list[str]  # the keys with a condition that cannot be judged, and is taken as unmet


def depends_on_time(extract: Extract) -> bool:
    every = *extract.kinds, *extract.node_tags.values(), *(turn.tags for turn in extract.turns)
    return any(key.endswith(_SUFFIX) or key == "opening_hours" for tags in every for key in tags)


def can_read_hours() -> bool:
    """The `osm` extra of earlier releases lacks the library. Then no hours can be judged."""
    return find_spec("opening_hours") is not None


def in_force(
    tags: Tags, who: RoadUser, hours: HoursOfUse, counts: Callable[[str], bool]
) -> InForce:
    """`counts` says which plain keys matter. Of two clauses that hold at once, the last wins."""
    clauses: list[tuple[str, str, NDArray[np.bool_]]] = []
    unread = []
    for key, text in tags.items():
        if key.endswith(_SUFFIX) and counts(plain := key.removesuffix(_SUFFIX)):
            for value, condition in clauses_of(text):
                if (holds := _holds(condition, who, hours)) is None:
                    unread.append(key)
                else:
                    clauses.append((plain, value, holds))
        elif key == "opening_hours" and "gate" in tags.get("barrier", "gate"):
            if (is_open := _minutes(text, hours)) is None:
                unread.append(key)
            else:
                clauses.append(("impassable", "yes", ~is_open))
    if not clauses:
        return InForce([tags], unread)
    moments = np.unique(np.broadcast_arrays(*(holds for *_, holds in clauses)), axis=1).T
    variants: list[Tags] = [
        {**tags, **{key: value for (key, value, _), met in zip(clauses, now, strict=True) if met}}
        for now in moments
    ]
    return InForce(variants, unread)


def clauses_of(text: str) -> list[tuple[str, str]]:
    """The values and conditions of a tag such as `no @ (Su); private @ snow`."""
    parts = (clause.partition("@") for clause in _NEXT_CLAUSE.split(text))
    return [(value.strip(), condition) for value, _, condition in parts]


def measure(text: str) -> float | None:
    """Of 3.5, 3,5 m, 11'6" or 7500 kg, in metres or tonnes. None if it is no measure."""
    text = text.strip().lower()
    if feet := re.fullmatch(r"""(\d+) *(?:'|ft) *(?:(\d+(?:\.\d+)?) *(?:"|''|in)?)?""", text):
        return 0.3048 * int(feet[1]) + 0.0254 * float(feet[2] or 0)
    text = re.sub(r",(?=\d{3}\b)", "", text).replace(",", ".")
    number = re.fullmatch(r"(\d+(?:\.\d+)?) *([a-z]*)", text)
    if number and number[2] in _IN_METRES_OR_TONNES:
        return float(number[1]) * _IN_METRES_OR_TONNES[number[2]] or None
    return None


def _holds(condition: str, who: RoadUser, hours: HoursOfUse) -> NDArray[np.bool_] | None:
    """By minute, or one value for all. None if it cannot be told."""
    met, known = np.ones(1, bool), True
    for part in re.split(r"\bAND\b", re.sub("[()]", " ", condition), flags=re.IGNORECASE):
        compared = re.fullmatch(r"\s*(?:max)?([a-z]+) *([<>]=?)(.*)", part)
        if compared and compared[1] in who.size and (limit := measure(compared[3])):
            met = met & _COMPARISONS[compared[2]](who.size[compared[1]], limit)
        elif not {word.strip() for word in part.split(";")}.intersection(who.modes):
            minutes = _minutes(part.strip(), hours)
            met, known = (met, False) if minutes is None else (met & minutes, known)
    return met if known or not met.any() else None


@lru_cache(1024)
def _minutes(text: str, hours: HoursOfUse) -> NDArray[np.bool_] | None:
    """Whether each minute of the hours is within times in the syntax of `opening_hours`."""
    by_date = hours.date is None and _BY_CALENDAR.search(text)
    if by_date or _UNKNOWABLE.search(text) or not can_read_hours():
        return None
    library = import_module("opening_hours")
    # The library takes a while to find a place's country and time zone.
    place = hours.lat_lon if hours.date and _BY_PLACE.search(text) else None
    try:
        times = library.OpeningHours(text, coords=place)
    except library.ParserError:
        return None
    days = [hours.date] if hours.date else [ANY_MONDAY + datetime.timedelta(n) for n in range(5)]
    first, count = hours.start_s // 60, -(-hours.end_s // 60) - hours.start_s // 60
    within = np.zeros((len(days), count), bool)
    for day, row in zip(days, within, strict=True):
        start = datetime.datetime.combine(day, datetime.time()) + first * _MINUTE
        for *ends, state, _ in times.intervals(start, start + count * _MINUTE):
            since, until = (max(0, (end.replace(tzinfo=None) - start) // _MINUTE) for end in ends)
            row[since:until] = state != library.State.CLOSED
    return within.ravel()
