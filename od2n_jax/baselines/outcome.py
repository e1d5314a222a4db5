"""What a rival method did for each request, and the one judge of them all."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import RivalDay, last_boarding_s
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, plain_wishes, riders_of
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Reservations, modes, setting_off_s
from od2n_jax.routing.repair import overrun_s
from od2n_jax.routing.router import ride_limits_s
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.disrupted.record import Status
from od2n_jax.simulation.driver import Played
from od2n_jax.simulation.indicators import waits_and_trips_s, weighted_trip_min
from od2n_jax.simulation.outcome import Judged, judge_day


class Driven(NamedTuple):
    """What a fleet's day took, as a run's summary defines it."""

    vehicle_km: float
    empty_km: float
    vehicle_hours: float
    window_km: float = 0.0
    window_hours: float = 0.0


class RivalOutcome(NamedTuple):
    """Times are -1 where a rider was not carried.

    It comes from a routed timetable or from a `Logbook`, which both hold to places and parties.
    """

    board_s: NDArray[np.integer]  # [R] or setting off, for a rider who walks
    arrive_s: NDArray[np.integer]  # [R]
    driven: Driven
    note: str = ""  # the caps and settings that bear on the result
    promised_s: NDArray[np.integer] | None = None  # [R, 2] the window of `board_s`, or -1
    aboard_s: NDArray[np.integer] | None = None  # [R] if anybody can change or walk
    changes: NDArray[np.integer] | None = None  # [R] likewise
    by_lines: NDArray[np.bool_] | None = (
        None  # [R] who rode nothing but fixed lines, if anybody can
    )
    status: NDArray[np.int32] | None = None  # [R] on a day that goes wrong

    def in_full(self) -> "RivalOutcome":
        """With every array. A method that leaves them out promises nothing, and rides direct."""
        plain: dict[str, Any] = {
            "promised_s": np.full((len(self.board_s), 2), -1),
            "aboard_s": self.arrive_s - self.board_s,
            "changes": np.zeros_like(self.board_s),
            "by_lines": np.zeros(len(self.board_s), bool),
        }
        return self._replace(**{k: v for k, v in plain.items() if getattr(self, k) is None})


def routed(
    timetable: Timetable, judged: Judged, reservations: Reservations | None = None
) -> RivalOutcome:
    """Of a timetable, as it was driven."""
    journeys, figures, happened, status = judged
    timetable = happened.driven if happened else timetable
    driven = Driven._make(figures[name] for name in Driven._fields)
    set_off_s, rides, promised_s = setting_off_s(journeys), journeys.rides, None
    if reservations is not None:
        promised_s = np.full((len(set_off_s), 2), -1)
        for rider, window_s in reservations.promised_s.items():
            promised_s[rider] = np.subtract(window_s, journeys.board_s[rider] - set_off_s[rider])
    ride_s = timetable.arrive_s[rides.last_row] - timetable.depart_s[rides.first_row]
    if journeys.passages:
        rides, ride_s = journeys.passages.rides, journeys.passages.ride_s
    aboard_s = np.bincount(rides.request, ride_s, len(set_off_s)).astype(int)
    riders = promised_s, aboard_s, journeys.transfers, journeys.served & ~modes(journeys)[0]
    return RivalOutcome(set_off_s, journeys.arrive_s, driven, "", *riders, status)


def timetabled(day: Day, played: Played) -> RivalOutcome:
    """Of a timetable that is all published from the start, and is driven whatever happens.

    A booking is a promise, whose window opens with the published departure.
    """
    booked = judge_day(day._replace(disruptions=None), played)
    outcome = routed(played.timetable, judge_day(day, played) if day.disruptions else booked)
    terms, from_s = day.service.terms, setting_off_s(booked.journeys)
    until_s = from_s + (from_s >= 0) * (terms.promise_s if terms.promises else 0)
    return outcome._replace(promised_s=np.column_stack([from_s, until_s]))


def beside_lines(
    lines: RivalOutcome, others: RivalOutcome, left: NDArray[np.bool_]
) -> RivalOutcome:
    """Of all riders, given what a method did for those who were `left` to it."""
    merged = {}
    for name in ("board_s", "arrive_s", "promised_s", "aboard_s", "changes", "by_lines"):
        merged[name] = getattr(lines.in_full(), name).copy()
        merged[name][left] = getattr(others.in_full(), name)
    if lines.status is not None:
        merged["status"] = lines.status.copy()
        merged["status"][left] = Status.UNSERVED if others.status is None else others.status
    return others._replace(**merged)


def statuses(
    day: RivalDay, board_s: NDArray[np.int32], arrive_s: NDArray[np.int32], no_show: Any
) -> NDArray[np.int32]:
    """[R] of dispatched riders, by the measure and the grace that judge those of a timetable."""
    service, requests, _, wishes, mishaps = day
    assert mishaps
    grace_s = mishaps.disruptions.grace_s
    limit_s = ride_limits_s(service.substrate, service.rules, requests, wishes)
    rides = zip(riders_of(requests, wishes, None), board_s, arrive_s, limit_s, strict=True)
    late = np.array([overrun_s(*ride, service.rules) > grace_s for ride in rides], bool)
    cases = no_show, board_s < 0, arrive_s < 0, late
    named = Status.NO_SHOW, Status.UNSERVED, Status.STRANDED, Status.LATE
    return np.select(cases, named, Status.SERVED).astype(np.int32)


def served(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> NDArray[np.bool_]:
    """[R] whether each rider was carried within the limits of wait and ride, and as promised."""
    if outcome.status is not None:
        return np.asarray(outcome.status == Status.SERVED)
    wishes, rules = wishes or plain_wishes(requests), service.rules
    board_s, ride_s = outcome.board_s, outcome.arrive_s - outcome.board_s
    early_s = wishes.due_s - outcome.arrive_s
    boarded = (wishes.ready_s <= board_s) & (board_s <= last_boarding_s(service, wishes))
    on_time = (wishes.due_s == NEVER_S) | ((early_s >= 0) & (early_s <= rules.max_wait_s))
    if service.terms.promises:
        from_s, until_s = (-1, -1) if outcome.promised_s is None else outcome.promised_s.T
        boarded &= (from_s <= board_s) & (board_s <= until_s)
        boarded &= until_s - from_s <= service.terms.promise_s
    limit_s = ride_limits_s(service.substrate, service.rules, requests, wishes)
    return boarded & on_time & (ride_s > 0) & (ride_s <= limit_s)


def judge(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> dict[str, Any]:
    """The headline figures. Means are over served requests."""
    counts = served(service, requests, outcome, wishes)
    wait_s, trip_s = waits_and_trips_s(requests, wishes, outcome.board_s, outcome.arrive_s)
    aboard_s, changes, by_lines = map(np.asarray, outcome.in_full()[-4:-1])
    party = (wishes or plain_wishes(requests)).party

    def mean(values: Any) -> float | None:
        return round(float(values[counts].mean()), 6) if counts.any() else None

    return (
        _disrupted(service, outcome)
        | {
            "service_rate": float(counts.mean()),
            "mean_trip_min": mean(trip_s / 60),
            "mean_wait_min": mean(wait_s / 60),
            "weighted_trip_min": mean(weighted_trip_min(trip_s / 60, aboard_s / 60, changes)),
            "mean_transfers": mean(changes),
            "passengers_served": int(party[counts].sum()),
            "fleet_passengers": int(party[counts & ~by_lines].sum()),
        }
        | {name: round(value, 6) for name, value in outcome.driven._asdict().items()}
    )


def _disrupted(service: Service, outcome: RivalOutcome) -> dict[str, Any]:
    """The further figures of a day that goes wrong."""
    if (status := outcome.status) is None:
        return {}
    counted = {"late": Status.LATE, "stranded": Status.STRANDED, "no_shows": Status.NO_SHOW}
    figures = {name: int(np.sum(status == of)) for name, of in counted.items()}
    if not service.terms.promises or outcome.promised_s is None:
        return figures
    (from_s, until_s), board_s = outcome.promised_s.T, outcome.board_s
    owed = (from_s >= 0) & (status != Status.NO_SHOW)
    kept = owed & (outcome.arrive_s >= 0) & (from_s <= board_s) & (board_s <= until_s)
    return figures | {"promises_kept_rate": float(kept[owed].mean()) if owed.any() else None}
