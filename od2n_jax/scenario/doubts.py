"""What to warn of in a scenario whose files were each read without doubt."""

import datetime
from collections.abc import Iterator

import numpy as np
import polars as pl

from od2n_jax.demand.history import History, find_recording
from od2n_jax.demand.model import MINUTES
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.inputs.formats.times.spellings import day_to_date
from od2n_jax.inputs.reading import Caution, Harm, counted, listed
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips.selection import CAUSES, Selection
from od2n_jax.network.fleet import WHEELCHAIR_SPACE
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Service
from od2n_jax.routing.router import fit_a_vehicle
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.scenario.settings import Settings

# For each cause of exclusion, the share of rows that is too many, and what settles it.
_CONTRADICTIONS = {
    "both_times": (
        0.0,
        "Keep one in each row, or give --columns arrive_by=none or depart_after=none.",
    ),
    "arrival_before_request": (0.0, "Correct them, or give --columns arrive_by=none."),
    "bad_party": (
        0.0,
        "Correct them or, to take each row as one rider, give --columns party=none.",
    ),
}
_LOSSES = {
    **_CONTRADICTIONS,
    "unreadable": (0.05, "Correct them: --bad-rows stop names the first."),
    "no_time": (0.05, "If another column holds the times, name it with --columns time=NAME."),
    "missing_stop": (0.05, "If other columns hold the ends, name them with --columns."),
    "unknown_stop": (0.05, "Give a --stops file that has them, or --stops from-trips."),
    "too_far_from_stop": (0.05, "Raise --snap-radius, or give --stops that cover them."),
    "same_stop": (1 / 3, "Check --columns, or give --stops that lie closer together."),
}
_OF_ANY_TIME = ("unreadable", "no_time")
_TOO_FAR_SHARE = 0.1
# A model that is out by more than this factor was probably made for other trips.
_MISMATCH = 2
_CHANCE_REQUESTS = 10  # small counts may differ by this much more
_UNLIKE_DAYS = 1.5  # the factor between the mean of all days and of like days that matters
_STRAY_SHARE = 0.02  # of the busiest day's rows; a date with fewer holds only misdated ones
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_KINDS = ("weekday",) * 5 + _WEEKDAYS[5:]
_FAR_OUT = "The forecast may be wrong many times over."


def lost_rows(flag: str, chosen: Selection, stops: Stops) -> list[Caution]:
    """Causes that exclude many of the rows which were meant to be used."""
    counts, found = chosen.counts, []
    in_time = sum(counts.get(cause, 0) for cause in _LOSSES if cause not in _OF_ANY_TIME)
    in_time += len(chosen.kept) + counts.get("not_sampled", 0)
    for cause, (most, fix) in _LOSSES.items():
        rows = len(chosen.kept) + sum(counts.values()) if cause in _OF_ANY_TIME else in_time
        if cause in counts and (share := counts[cause] / rows) >= most:
            if cause == "unknown_stop":
                fix = f"They name {unknown_ends(chosen.excluded, stops, 3)}. {fix}"
            text = (
                f"{flag} loses {counts[cause]:,} of {counted(rows, 'row')} ({share:.0%}), those "
                f"{'that are ' * (cause == 'unreadable')}{CAUSES[cause]}. {fix}"
            )
            found.append(Caution(Harm.WRONG if share >= 0.5 else Harm.PARTIAL, text))
    return found


def contradictions(counts: dict[str, int]) -> str:
    """What settles the rows that contradict themselves, if there are any."""
    return " ".join(fix for cause, (_, fix) in _CONTRADICTIONS.items() if cause in counts)


def unknown_ends(excluded: pl.LazyFrame, stops: Stops, most: int = 8) -> str:
    """The commonest ends that are no known stop, with their counts."""
    rows = excluded.filter(pl.col("cause") == "unknown_stop").collect()
    written = pl.concat([rows["origin"], rows["destination"]]).cast(pl.String).rename("end")
    ends = written.drop_nulls().value_counts()
    unknown = ends.filter(stops.find(ends["end"]) == NO_STOP)
    commonest = unknown.sort("count", "end", descending=[True, False]).iter_rows()
    return listed([f"{end} ({count:,})" for end, count in commonest], most)


def without_lines(settings: Settings) -> Iterator[Caution]:
    """For settings that name no feed."""
    if settings.drop_routes:
        yield Caution(Harm.WRONG, "--drop-routes has no effect by itself. Give --fixed-lines.")


def nobody_walks(points: np.ndarray | None) -> Iterator[Caution]:
    """`points` are those of the ends beside fixed lines that lie beyond --snap-radius."""
    if points is not None and (far := int(np.isfinite(points).any((1, 2)).sum())):
        yield Caution(
            Harm.WRONG,
            f"Nobody walks, so an end beyond --snap-radius of the fleet's stops reaches no stop of "
            f"the fixed lines. That leaves {counted(far, 'request')} unserved, as no_stop. Give "
            "--walk, as in --walk 400.",
        )


def days_between_stops() -> Caution:
    return Caution(
        Harm.PARTIAL,
        "A --demand-model knows only trips between the fleet's stops, so the simulated days have "
        "no other rider of the fixed lines. For a whole city's, give trips with coordinates as "
        "--history, or as --requests for their own days.",
    )


def long_drives(
    settings: Settings, service: Service, requests: Requests | None = None
) -> Iterator[Caution]:
    """Whether the ride limit rules out every drive, or many of the requests."""
    path_s, limit_s = service.least_drives_s, service.rules.max_ride_s
    if requests is None:
        drive_s = path_s[~np.eye(len(path_s), dtype=bool)]
    else:
        drive_s = path_s[requests.origin, requests.destination]
    possible_s, limit = drive_s[drive_s < UNLIMITED], f"{settings.max_ride:g} min"
    too_far = int(np.sum(possible_s > limit_s))
    if len(drive_s) and not len(possible_s):
        yield Caution(
            Harm.VOID,
            "No way leads from any request's origin to its destination, so nobody can be served. "
            f"Check {'--closed-stops' if settings.closed_stops else settings.roads_flag}.",
        )
    elif too_far and too_far == len(possible_s):
        yield Caution(
            Harm.VOID,
            f"No drive fits in the ride limit of {limit}, so nobody can be served: the shortest "
            f"takes {possible_s.min() / 60:,.1f} min. Raise --max-ride.",
        )
    elif too_far and requests is not None and (share := too_far / len(drive_s)) >= _TOO_FAR_SHARE:
        yield Caution(
            Harm.WRONG if share >= 0.5 else Harm.PARTIAL,
            f"For {too_far:,} of the requests ({share:.1%}), the drive alone is longer than the "
            f"ride limit of {limit}, so no fleet can serve them. Raise --max-ride.",
        )


def unmet_wishes(service: Service, requests: Requests, wishes: Wishes) -> Iterator[Caution]:
    """Whether parties fit in no vehicle, or must arrive before any could bring them."""
    seats = int(service.fleet.seats.max())
    flag = "--shifts" if service.fleet.rostered else "--seats"
    seated, spaces = wishes.party - wishes.wheelchairs, service.fleet.places[:, WHEELCHAIR_SPACE]
    if large := int(np.sum(seated > seats)):
        yield Caution(
            Harm.PARTIAL,
            f"No vehicle has more than {counted(seats, 'seat')}, so a larger party goes unserved, "
            f"as no_seat. That is {large:,} of the requests, with up to {seated.max():,} "
            f"people. Split those rows, or give more seats in {flag}.",
        )
    if left := int(np.sum((seated <= seats) & ~fit_a_vehicle(wishes, service.fleet.places))):
        lacks = "enough wheelchair spaces and seats" if spaces.any() else "a wheelchair space"
        yield Caution(
            Harm.PARTIAL,
            f"No vehicle has {lacks} for {left:,} of the requests, which go unserved, as no_seat. "
            f"Give {'wheelchair_spaces in --shifts, or ' * service.fleet.rostered}"
            "--wheelchair-spaces or, to seat those riders, --columns wheelchairs=none.",
        )
    drive_s = service.least_drives_s[requests.origin, requests.destination]
    due = (wishes.due_s != NEVER_S) & (drive_s <= service.rules.max_ride_s)
    if early := int(np.sum(due & (wishes.due_s - drive_s < service.start_s))):
        yield Caution(
            Harm.PARTIAL,
            f"For {early:,} of the requests, arriving in time means leaving before the vehicles "
            "start, so no fleet can serve them. Give an earlier --start.",
        )


def mismatch(expected: float, requests: int) -> Iterator[Caution]:
    """Whether the demand model was made for far more or fewer requests than the day's."""
    fewer, more = sorted((expected, requests))
    if more > _MISMATCH * fewer + _CHANCE_REQUESTS:
        yield Caution(
            Harm.WRONG,
            f"The demand model expects {counted(float(expected), 'request')}, and there "
            f"{'is' if requests == 1 else 'are'} {requests:,}, so the fleet is planned for another "
            "day than this. Give a --history that is like these requests, or set --demand-scale.",
        )


def unlike_history(
    history: History, date: datetime.date | None, settings: Settings
) -> list[Caution]:
    """Whether the history has the window's hours, and on days of the service date's kind."""
    start_s, length_s = settings.start_s, settings.end_s - settings.start_s
    hours = f"from {settings.start} to {settings.end}"
    # Counted from the window's opening, so that the small hours belong to the evening before.
    day, since_s = np.divmod(history.day.astype(np.int64) * DAY_S + history.time_s - start_s, DAY_S)
    days, rows = np.unique(day[since_s < length_s], return_counts=True)
    minutes = np.arange(start_s // 60, -(-settings.end_s // 60)) % MINUTES
    recorded = np.mean(find_recording(history).days[minutes] > 0) if len(days) else 0
    texts = []
    if recorded < 0.5:
        has = (
            f"covers only {recorded:.0%} of the time" if recorded else "has no past day's requests"
        )
        texts.append(
            f"The history {has} {hours}, so it is not like the hours planned. {_FAR_OUT} Give a "
            "--history of those hours, or change --start and --end."
        )
    if date is not None and len(days):
        real = rows >= _STRAY_SHARE * rows.max()
        weekdays = [(day_to_date(0).weekday() + int(each)) % 7 for each in days[real]]
        texts += _unlike_days(date, weekdays, rows[real], hours)
    return [Caution(Harm.WRONG, text) for text in texts]


def _unlike_days(
    date: datetime.date, weekdays: list[int], rows: np.ndarray, hours: str
) -> Iterator[str]:
    kind, today = _KINDS[date.weekday()], f"{_WEEKDAYS[date.weekday()]} {date}"
    like = rows[[_KINDS[weekday] == kind for weekday in weekdays]]
    if not len(like):
        held = ", ".join(counted(weekdays.count(n), _WEEKDAYS[n]) for n in sorted(set(weekdays)))
        yield (
            f"No past day in the history is like {today}: {hours}, it has only {held}. {_FAR_OUT} "
            f"Give a --history of {kind}s."
        )
        return
    fewer, more = sorted((like.mean(), rows.mean()))
    beyond_chance = 3 * np.sqrt(rows.mean() / len(like))
    if more > _UNLIKE_DAYS * fewer and more - fewer > beyond_chance:
        yield (
            f"The forecast for {today} is the mean of all the history's days, "
            f"{counted(float(rows.mean()), 'request')} {hours}, but its {kind}s have "
            f"{like.mean():,.0f}. Give a --history of {kind}s alone."
        )


def unused_history(settings: Settings) -> Caution:
    return Caution(
        Harm.WRONG,
        f"The history has no request from before the window opens at {settings.start}, so the "
        "planner has no past day to learn from. Give a --history of earlier days.",
    )


def shared_stops() -> Caution:
    return Caution(
        Harm.NARROW,
        "All the dates of a study share the stops made from the trips, and a station id is used "
        "for several places. So a row may differ from od2n evaluate on its date, which makes the "
        "stops for that date alone. To make them agree, give a file as --stops.",
    )


def built_in_weekend(date: datetime.date) -> Iterator[Caution]:
    if (kind := _KINDS[date.weekday()]) != _KINDS[0]:
        yield Caution(
            Harm.WRONG,
            f"The built-in Manhattan model is of weekdays, and {date} is a {kind}. Give a "
            f"--history of {kind}s.",
        )


def thinned(settings: Settings, expected: float | None, requests: int) -> Iterator[Caution]:
    """`expected` is what a demand model makes of real requests, if there are both."""
    sample, scale = settings.sample, settings.demand_scale
    flags = {"--sample": sample} | ({} if settings.requests else {"--demand-scale": scale})
    share = float(np.prod(list(flags.values())))
    if round(share, 6) < 1:
        given = " and ".join(f"{flag} {value:g}" for flag, value in flags.items() if value != 1)
        yield Caution(
            Harm.NARROW,
            f"Demand is thinned to {100 * share:.3g}%, and fleets do not scale in proportion: the "
            "more riders there are, the more of them share a vehicle. To size a fleet for all "
            f"riders, leave out {given}.",
        )
    elif settings.requests and scale < 1:
        corrects = expected is not None and abs(expected - requests) < expected / scale - requests
        if not corrects:
            yield Caution(
                Harm.NARROW,
                f"--demand-scale {scale:g} thins only the forecast, and all the requests are still "
                "to be served. Fleets do not scale in proportion to demand, but to thin the "
                "requests, give --sample.",
            )
