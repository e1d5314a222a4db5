"""Columns of trips that are not used, though they seem to change what a row means."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

import polars as pl

from od2n_jax.inputs.formats.cells import PLACEHOLDER, numbers
from od2n_jax.inputs.formats.columns import WANTED, is_off, plain
from od2n_jax.inputs.formats.conditions import Values
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times import spellings
from od2n_jax.inputs.reading import Harm, Reading, counted, listed
from od2n_jax.inputs.trips.columns import is_timed_by_pickup
from od2n_jax.inputs.trips.parties import wheelchair_counts
from od2n_jax.runtime.clock import DAY_S

_OF_TRIP = "(trip|ride|request|booking|order|reservation|journey|job|final|completion)*"
_PEOPLE = "(passengers?|pax|riders|persons|people|travell?ers|seats|guests)"
_HOW_MANY = "(number|num|no|nr|nb|n|total|count|booked|requested)(of)?"
_LEAVING = "(pickup|pu|departure|depart|dep|start|boarding)"
_ARRIVING = "(dropoff|do|arrival|arrive|arr)"
_WISHED = "(requested|req|desired|preferred|wanted|wished|scheduled|sched|planned|booked|target)"
_WHEN = "(datetime|timestamp|time|at|ts)?(local|utc|s)?"
_KINDS = {
    "status": f"{_OF_TRIP}(status|statut|outcome|disposition)(code|name|desc|description)?",
    # These are a status only if their values say so.
    "state": f"{_OF_TRIP}(state|result|estado|stato)|.*status",
    "failed": f"{_OF_TRIP}(is|was|late)?(cancel+(ed|ation)?|noshow|rejected|denied)"
    "(flag|yn|ind|indicator|by.*|reason|code|type|date|datetime|timestamp|time|at|on)?",
    "done": f"{_OF_TRIP}(is|was)?(completed?|served|fulfilled|performed)(flag|yn)?",
    "party": f"({_HOW_MANY})?{_PEOPLE}(count|cnt|number|num|total|booked|requested)?"
    f"|(party|group)(size|count)|party|ridercount|{_HOW_MANY}(rider|person|seat)",
    "wheelchairs": ".*wheelchair.*|wc|wav(request(ed)?)?(flag)?",
    "leaving": f"(original)?({_WISHED}|earliest|promised|negotiated){_LEAVING}{_WHEN}"
    f"|{_LEAVING}(time)?({_WISHED}|after|windowstart){_WHEN}"
    "|(desired|preferred|wanted|requested|scheduled|ready)(datetime|time|for)|(scheduled|ready)at"
    "|bookedfor",
    "arriving": f"({_WISHED}|latest){_ARRIVING}{_WHEN}|{_ARRIVING}(time)?({_WISHED}|by){_WHEN}"
    "|(appointment|appt)(datetime|time)",
    # These are a wanted time only if they lie well after the request.
    "pickup": f"(actual)?{_LEAVING}(datetime|timestamp|time|at)",
}
_OF_OUTCOMES = ("status", "state", "failed", "done")
_ROLES = {
    "party": "party",
    "wheelchairs": "wheelchairs",
    "leaving": "depart_after",
    "pickup": "depart_after",
    "arriving": "arrive_by",
}
_NO_TRIP = re.compile(
    r"cancel|no.?show|reject|denied|declin|refus|fail|expire|missed|abort|abandon|turn.?down"
    r"|unavailable|(un|not.?|in)(served|fulfil|complet|met\b|accept|assign|perform)"
    r"|no.?(driver|car|vehicle)|storn|ann?ul",
    re.IGNORECASE,
)
_A_TRIP = re.compile(
    r"completed?|done|finished|served|fulfilled|performed|delivered|dropped.?off|ok|success(ful)?",
    re.IGNORECASE,
)
_NO = re.compile(r"|0(\.0*)?|f|false|n|no|non|nein|not .*", re.IGNORECASE)
_MOST_VALUES = 50  # of a slice that are counted one by one
_SAMPLE_ROWS = 2000
_AHEAD_S = 3600


class UnusedColumns:
    """Watches such columns of one flag's files, and then says what it saw."""

    def __init__(self, reading: Reading, riders: bool, seats: bool) -> None:
        """`riders` is false for files that only feed a forecast, and `seats` without a limit."""
        self._reading, self._riders, self._seats = reading, riders, seats
        # By kind and column: the files, the column of their times, and what was counted.
        self._labels: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        self._counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._by_pickup: set[str] = set()  # the files whose time is no request's
        self._booked: set[str] = set()  # those with a wanted time that is used

    def columns(self, table: Table, filters: Mapping[int, Values]) -> dict[int, str]:
        """The kind of each column to watch, by position."""
        kinds = {}
        if is_timed_by_pickup(table):
            self._by_pickup.add(table.label)
        if table.found.keys() & WANTED:
            self._booked.add(table.label)
        for position, name in enumerate(map(plain, table.header)):
            kind = next((kind for kind in _KINDS if re.fullmatch(_KINDS[kind], name)), None)
            settled = True in filters.get(position, ())
            if kind is None or settled or position in (*table.found.values(), *table.opaque):
                continue
            if kind == "status" and position in filters:
                kind = "state"
            role = _ROLES.get(kind, "")
            if role in table.found or is_off(role, self._reading.columns):
                continue
            if kind == "pickup" and table.label in self._by_pickup | self._booked:
                continue
            if self._riders or kind in _OF_OUTCOMES:
                kinds[position] = kind
        return kinds

    def watch(self, table: Table, kinds: Mapping[int, str], cells: pl.DataFrame) -> None:
        """Count in a slice, whose watched columns are named by position."""
        role = "time" if "time" in cells.columns else "date"
        for position, kind in kinds.items():
            key, values = (kind, table.header[position].strip()), cells[str(position)]
            self._labels[key][table.label] = table.column(role)
            if kind in _OF_OUTCOMES:
                self._counts[key].update(_count_values(values))
            elif kind == "party":
                sizes = numbers(values).fill_null(1).clip(lower_bound=1)
                people = int(sizes.set(sizes > 100, 1).sum())
                self._counts[key].update(rows=len(sizes), people=people)
            elif kind == "wheelchairs":
                self._counts[key].update(rows=int((wheelchair_counts(values) > 0).sum()))
            else:
                step = 1 + len(values) // _SAMPLE_ROWS
                asked, wanted = cells[role].gather_every(step), values.gather_every(step)
                self._counts[key].update(
                    rows=len(asked), later=_count_later(asked, wanted, kind == "pickup")
                )

    def report(self) -> None:
        said_when = False
        for key in sorted(self._counts, key=lambda key: list(_KINDS).index(key[0])):
            (kind, column), counts, files = key, self._counts[key], self._labels[key]
            label = listed(list(files), 2, width=None)
            if kind in _OF_OUTCOMES:
                self._report_outcomes(label, kind, column, counts)
            elif kind == "party":
                self._report_parties(label, column, counts)
            elif kind == "wheelchairs":
                self._report_wheelchairs(label, column, counts["rows"])
            elif not said_when and counts["later"] > (kind == "pickup") * counts["rows"] / 10:
                self._report_wanted(label, kind, column, *next(iter(files.items())))
                said_when = True

    def _report_outcomes(self, label: str, kind: str, column: str, counts: Counter[str]) -> None:
        def is_no(value: str) -> bool:
            return bool(_NO.fullmatch(value) or re.match(PLACEHOLDER, value))

        tests: dict[str, Callable[[str], object]] = {
            "failed": lambda value: not is_no(value),
            "done": is_no,
        }
        values = sorted(counts, key=lambda value: (-counts[value], value))
        failed = list(filter(tests.get(kind, _NO_TRIP.search), values))
        others = [value for value in values if value not in failed]
        made = list(filter(_A_TRIP.fullmatch, others))
        if failed:
            rows = sum(counts[value] for value in failed)
            seem = "seems" if rows == 1 else "seem"
            seen = f"{rows:,} of {counted(counts.total(), 'row')} {seem} not to have travelled"
        elif kind == "status" and len({each.casefold() for each in values if each}) > 1:
            if set(made) >= set(values) - {""}:
                return
            seen = "some rows may not have travelled"
        else:
            return
        if kind == "failed" and others:
            conditions = [f"{column}={value}" for value in others[:3]]
        elif made or not failed:
            conditions = [f"{column}={value}" for value in made[:3] or ["VALUE"]]
        else:
            conditions = [f"{column}!={value}" for value in failed[:3]]
        shown = listed([f"{value or 'empty'} ({counts[value]:,})" for value in values], 5)
        flags = (f"--trips-where {shlex.quote(listed([each], width=None))}" for each in conditions)
        self._reading.warn(
            Harm.WRONG if failed else Harm.PARTIAL,
            f"{label}: {seen}, going by the column {column}, which holds {shown}. They count as "
            f"riders all the same. To keep only the trips that were made, give {' '.join(flags)}.",
        )

    def _report_parties(self, label: str, column: str, counts: Counter[str]) -> None:
        if counts["people"] <= counts["rows"]:
            return
        text = (
            f"{label}: the column {column} looks like the size of a party, and makes "
            f"{counted(counts['rows'], 'row')} {counted(counts['people'], 'person', 'people')}. It "
            "is not used: a row is one rider on one seat. To count people, give --columns "
            f"{shlex.quote(f'party={column}')}."
        )
        if self._seats:
            self._reading.warn(Harm.PARTIAL, text)
        else:
            self._reading.note(text)

    def _report_wheelchairs(self, label: str, column: str, rows: int) -> None:
        if rows:
            self._reading.note(
                f"{label}: the column {column} may ask for a wheelchair space, in "
                f"{counted(rows, 'row')}. It is not used. To plan for that, give --columns "
                f"{shlex.quote(f'wheelchairs={column}')}."
            )

    def _report_wanted(self, label: str, kind: str, column: str, file: str, time: str) -> None:
        what = "arrival" if kind == "arriving" else "pick-up"
        text = (
            f"{label}: the column {column} looks like a wanted {what} time. It is not used, so "
            f"riders with no other are ready to leave at {time}. To plan for those times, give "
            f"--columns {shlex.quote(f'{_ROLES[kind]}={column}')}"
            f"{', and name when riders asked with time=NAME' * (file in self._by_pickup)}."
        )
        chosen = plain(time) in map(plain, self._reading.columns.get("time", ()))
        if chosen or file in self._by_pickup | self._booked:
            self._reading.note(text)
        else:
            self._reading.warn(Harm.WRONG, text)


def _count_values(cells: pl.Series) -> dict[str, int]:
    """With the rarest values, such as the times of cancellations, counted as one."""
    counts = cells.rename("value").value_counts().cast({"value": pl.String}).fill_null("")
    counts = counts.sort("count", "value", descending=[True, False])
    common = dict(counts.head(_MOST_VALUES).iter_rows())
    rest = int(counts["count"][_MOST_VALUES:].sum())
    return common | ({"other values": rest} if rest else {})


def _count_later(asked: pl.Series, wanted: pl.Series, by_far: bool) -> int:
    """How many wanted times are other than the time of asking or, `by_far`, an hour from it."""
    first, second = spellings.split_times(asked), spellings.split_times(wanted)
    if "number" in first.columns or "number" in second.columns:
        return (
            0
            if by_far
            else int((numbers(asked).ne_missing(numbers(wanted)) & wanted.is_not_null()).sum())
        )
    ahead_s = (second["seconds"] - first["seconds"]).filter(second["clocked"])
    if by_far:
        return int((ahead_s % DAY_S).is_between(_AHEAD_S, DAY_S - _AHEAD_S).sum())
    other_day = (first["day"] != second["day"]) & (second["day"] != spellings.NO_DATE)
    other_day = other_day.fill_null(False).filter(second["clocked"])
    return int(((ahead_s.abs() % DAY_S >= 60) | (ahead_s >= DAY_S) | other_day).sum())
