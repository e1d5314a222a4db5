"""Columns of trips that are not used, though they seem to change what a row means."""

import re
import shlex
from collections.abc import Collection, Sequence
from functools import partial

import polars as pl

from od2n_jax.inputs.formats.cells import numbers
from od2n_jax.inputs.formats.columns import WANTED, plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.formats.times import spellings
from od2n_jax.inputs.reading import Caution, Harm, Reading, counted
from od2n_jax.inputs.trips.columns import is_timed_by_pickup
from od2n_jax.inputs.trips.parties import wheelchair_counts
from od2n_jax.inputs.unused.suspects import Outcomes, doubt, holds_any
from od2n_jax.inputs.unused.watch import SeenCells, Suspect
from od2n_jax.runtime.clock import DAY_S

_OF_TRIP = "(trip|ride|request|booking|order|reservation|journey|job|final|completion)*"
_PEOPLE = "(passengers?|pax|riders|persons|people|travell?ers|seats|guests)"
_HOW_MANY = "(number|num|no|nr|nb|n|total|count|booked|requested)(of)?"
_LEAVING = "(pickup|pu|departure|depart|dep|start|boarding)"
_ARRIVING = "(dropoff|do|arrival|arrive|arr)"
_WISHED = "(requested|req|desired|preferred|wanted|wished|scheduled|sched|planned|booked|target)"
_WHEN = "(datetime|timestamp|time|at|ts)?(local|utc|s)?"
_OUTCOMES = Outcomes(
    statuses=f"{_OF_TRIP}(status|statut|outcome|disposition)(code|name|desc|description)?",
    states=f"{_OF_TRIP}(state|result|estado|stato)|.*status",
    failed=f"{_OF_TRIP}(is|was|late)?(cancel+(ed|ation)?|noshow|rejected|denied)"
    "(flag|yn|ind|indicator|by.*|reason|code|type|date|datetime|timestamp|time|at|on|ts)?",
    done=f"{_OF_TRIP}(is|was)?(completed?|served|fulfilled|performed)(flag|yn)?",
    bad=re.compile(
        r"cancel|no.?show|reject|denied|declin|refus|fail|expire|missed|abort|abandon|turn.?down"
        r"|unavailable|(un|not.?|in)(served|fulfil|complet|met\b|accept|assign|perform)"
        r"|no.?(driver|car|vehicle)|storn|ann?ul",
        re.IGNORECASE,
    ),
    good=re.compile(
        r"completed?|done|finished|served|fulfilled|performed|delivered|dropped.?off|ok|success(ful)?",
        re.IGNORECASE,
    ),
    lack="have travelled",
    effect="They count as riders all the same. To keep only the trips that were made, give",
    flag="--trips-where",
)
_PARTY = (
    f"({_HOW_MANY})?{_PEOPLE}(count|cnt|number|num|total|booked|requested)?"
    f"|(party|group)(size|count)|party|ridercount|{_HOW_MANY}(rider|person|seat)"
)
_WHEELCHAIRS = ".*wheelchair.*|wc|wav(request(ed)?)?(flag)?"
_WANTS_TO_LEAVE = (
    f"(original)?({_WISHED}|earliest|promised|negotiated){_LEAVING}{_WHEN}"
    f"|{_LEAVING}(time)?({_WISHED}|after|windowstart){_WHEN}"
    "|(desired|preferred|wanted|requested|scheduled|ready)(datetime|time|for)|(scheduled|ready)at"
    "|bookedfor"
)
_WANTS_TO_ARRIVE = (
    f"({_WISHED}|latest){_ARRIVING}{_WHEN}|{_ARRIVING}(time)?({_WISHED}|by){_WHEN}"
    "|(appointment|appt)(datetime|time)"
)
# These are a wanted time only if they lie well after the request.
_PICKED_UP = f"(actual)?{_LEAVING}(datetime|timestamp|time|at)"
_TAKES_ROOM = (
    f"({_HOW_MANY}|has)?((additional|extra)(passenger|rider)|companion|escort|attendant|pca|guest"
    "|child(ren)?|bicycle|bike|luggage|bag|pram|stroller|pushchair)s?(count)?"
    "|mobility(aid|device)s?|accessibility(features|needs)?|spacetype"
)
_ON_FOOT = re.compile(r"\[\]|am|amb|ambulatory", re.IGNORECASE)
_WEIGHTS = doubt(
    "(trip|person|sample|survey|expansion)?(weight|wt|wgt)|expansion(factor)?|expfac(tor)?"
    "|(number|num|no|n|total)?(of)?trips|tripcount|count",
    lambda values: any(numbers(pl.Series(values, dtype=pl.String)).fill_null(1) != 1),
    Harm.WRONG,
    "A row counts as one trip. If it stands for several, repeat it, or give the totals as "
    "--od-matrix.",
)
_MOST_PIECES = 20  # a larger number is an id, such as a hired bicycle's
_ONE_TRIP = "A row is one trip, from its origin to its destination. Give any other its own row."
_WAY_BACK = doubt(f"return({_LEAVING}|trip)?{_WHEN}", holds_any, Harm.PARTIAL, _ONE_TRIP)
_OF_RIDERS = (
    doubt("(is)?roundtrip|via(stop|point)?s?|waypoints?", holds_any, Harm.PARTIAL, _ONE_TRIP),
    doubt(
        f"latest{_LEAVING}{_WHEN}|{_LEAVING}(time)?(latest|windowend)"
        "|max(imum)?(wait|ride|detour)(ing)?(time)?(s|sec|seconds|min|minutes)?",
        holds_any,
        Harm.PARTIAL,
        "All riders have the same limits: --max-wait, --max-ride and --max-detour.",
    ),
    doubt(
        "(service|dwell|load|loading|boarding)(duration|minutes|seconds)|(dwell|load)time",
        holds_any,
        Harm.NARROW,
        "A vehicle stands equally long at every call, for --dwell.",
    ),
)
_SAMPLE_ROWS = 2000
_AHEAD_S = 3600


def trip_suspects(
    table: Table, filtered: Collection[int], reading: Reading, riders: bool, seats: bool
) -> list[Suspect]:
    """`riders` is false for files that only feed a forecast, and `seats` without a limit."""
    of_rows = [*_OUTCOMES.suspects([table.header[at].strip() for at in filtered]), _WEIGHTS]
    if not riders:
        return of_rows
    of_room = partial(
        doubt,
        harm=Harm.PARTIAL if seats else None,
        effect="Only a row's party and wheelchairs take room in a vehicle. Add to those what does "
        "too.",
    )
    # Where a trip ends at a "return station", its return is that of a hired bicycle.
    ends = (plain(table.column(role)) for role in table.found if role.startswith("destination"))
    is_hired = any(name.startswith("return") for name in ends)
    wheelchairs = Suspect(_WHEELCHAIRS, _judge_wheelchairs, "wheelchairs", _count_wheelchairs)
    return [
        *of_rows,
        Suspect(_PARTY, partial(_judge_parties, seats), "party", _count_people),
        *([] if "wheelchairs" in table.found else [wheelchairs]),  # a history's are not read
        *_wanted_times(table, reading),
        of_room(_TAKES_ROOM, _takes_room),
        of_room(f"({_HOW_MANY})?adults?(count)?", lambda values: _any_above(1, values)),
        *([] if is_hired else [_WAY_BACK]),
        *_OF_RIDERS,
    ]


def _any_above(most: int, values: Sequence[str]) -> bool:
    return (numbers(pl.Series(values, dtype=pl.String)) > most).any()


def _takes_room(values: Sequence[str]) -> bool:
    things = [each for each in values if not _ON_FOOT.fullmatch(each)]
    return holds_any(things) and not _any_above(_MOST_PIECES, things)


def _count_people(cells: pl.Series, _slice: pl.DataFrame) -> dict[str, int]:
    sizes = numbers(cells).fill_null(1).clip(lower_bound=1)
    return {"rows": len(sizes), "people": int(sizes.set(sizes > 100, 1).sum())}


def _judge_parties(seats: bool, seen: SeenCells) -> Caution | str | None:
    label, column, counts = seen
    if counts["people"] <= counts["rows"]:
        return None
    text = (
        f"{label}: the column {column} looks like the size of a party, and makes "
        f"{counted(counts['rows'], 'row')} {counted(counts['people'], 'person', 'people')}. It "
        "is not used: a row is one rider on one seat. To count people, give --columns "
        f"{shlex.quote(f'party={column}')}."
    )
    return Caution(Harm.PARTIAL, text) if seats else text


def _count_wheelchairs(cells: pl.Series, _slice: pl.DataFrame) -> dict[str, int]:
    return {"rows": int((wheelchair_counts(cells) > 0).sum())}


def _judge_wheelchairs(seen: SeenCells) -> str | None:
    if not seen.counts["rows"]:
        return None
    return (
        f"{seen.label}: the column {seen.column} may ask for a wheelchair space, in "
        f"{counted(seen.counts['rows'], 'row')}. It is not used. To plan for that, give --columns "
        f"{shlex.quote(f'wheelchairs={seen.column}')}."
    )


def _wanted_times(table: Table, reading: Reading) -> list[Suspect]:
    asked = "time" if "time" in table.found else "date"
    time, by_pickup = table.column(asked), is_timed_by_pickup(table)
    has_wishes = by_pickup or bool(table.found.keys() & WANTED)
    chosen = plain(time) in map(plain, reading.columns.get("time", ()))

    def suspect(pattern: str, role: str, by_far: bool = False) -> Suspect:
        def count(cells: pl.Series, others: pl.DataFrame) -> dict[str, int]:
            step = 1 + len(cells) // _SAMPLE_ROWS
            sample = others[asked].gather_every(step), cells.gather_every(step)
            return {"rows": len(sample[0]), "later": _count_later(*sample, by_far)}

        def judge(seen: SeenCells) -> Caution | str | None:
            if seen.counts["later"] <= by_far * seen.counts["rows"] / 10:
                return None
            text = (
                f"{seen.label}: the column {seen.column} looks like a wanted "
                f"{'arrival' if role == 'arrive_by' else 'pick-up'} time. It is not used, so "
                f"riders with no other are ready to leave at {time}. To plan for those times, give "
                f"--columns {shlex.quote(f'{role}={seen.column}')}"
                f"{', and name when riders asked with time=NAME' * by_pickup}."
            )
            return text if chosen or has_wishes else Caution(Harm.WRONG, text)

        return Suspect(pattern, judge, role, count, topic="wanted time")

    wanted = [suspect(_WANTS_TO_LEAVE, "depart_after"), suspect(_WANTS_TO_ARRIVE, "arrive_by")]
    return wanted if has_wishes else [*wanted, suspect(_PICKED_UP, "depart_after", by_far=True)]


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
