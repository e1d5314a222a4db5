"""What a rival method did for each request, and the one judge of them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.baselines.limits import last_boarding_s, ride_limits_s
from od2n_jax.demand.requests import NEVER_S, Requests, Wishes, plain_wishes
from od2n_jax.planners.service import Service
from od2n_jax.routing.journeys import Journeys, Reservations, setting_off_s
from od2n_jax.simulation.indicators import waits_and_trips_s

NO_WHEELCHAIRS = "; it carries no wheelchair, and those riders count as unserved"


class Driven(NamedTuple):
    """What a fleet's day took, as a run's summary defines it."""

    vehicle_km: float
    empty_km: float
    vehicle_hours: float


class RivalOutcome(NamedTuple):
    """Times are -1 where a rider was not carried.

    It comes from a routed timetable or from a `Logbook`, which both hold to places and parties.
    """

    board_s: NDArray[np.integer]  # [R] or setting off, for a rider who walks
    arrive_s: NDArray[np.integer]  # [R]
    driven: Driven
    note: str = ""  # the caps and settings that bear on the result
    promised_s: NDArray[np.integer] | None = None  # [R, 2] the window of `board_s`, or -1


def routed(
    journeys: Journeys,
    figures: Mapping[str, Any],
    note: str = "",
    reservations: Reservations | None = None,
) -> RivalOutcome:
    """Of a timetable, from its journeys and its indicators."""
    driven, set_off_s = Driven._make(figures[name] for name in Driven._fields), setting_off_s(journeys)
    promised_s = np.full((len(set_off_s), 2), -1)
    for rider, window_s in reservations.promised_s.items() if reservations else ():
        promised_s[rider] = np.subtract(window_s, journeys.board_s[rider] - set_off_s[rider])
    return RivalOutcome(set_off_s, journeys.arrive_s, driven, note, promised_s)


def timetabled(outcome: RivalOutcome) -> RivalOutcome:
    """Of a timetable that is all published from the start: a booking is a promise to the second."""
    return outcome._replace(promised_s=np.column_stack([outcome.board_s] * 2))


def beside_lines(lines: RivalOutcome, others: RivalOutcome) -> RivalOutcome:
    """Of all riders, given what a method did for those whom the fixed lines alone left."""
    left, merged = lines.board_s < 0, {}
    for name in ("board_s", "arrive_s", "promised_s"):
        merged[name], own = getattr(lines, name).copy(), getattr(others, name)
        if own is not None:
            merged[name][left] = own
    return others._replace(**merged)


def served(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> NDArray[np.bool_]:
    """[R] whether each rider was carried within the limits on waiting and riding, and as promised."""
    wishes, rules = wishes or plain_wishes(requests), service.rules
    board_s, ride_s = outcome.board_s, outcome.arrive_s - outcome.board_s
    wait_s, _ = waits_and_trips_s(requests, wishes, board_s, outcome.arrive_s)
    boarded = (wishes.ready_s <= board_s) & (board_s <= last_boarding_s(service, wishes))
    on_time = (wishes.due_s == NEVER_S) | ((wait_s >= 0) & (wait_s <= rules.max_wait_s))
    if service.terms.promises:
        from_s, until_s = (-1, -1) if outcome.promised_s is None else outcome.promised_s.T
        boarded &= (from_s <= board_s) & (board_s <= until_s)
        boarded &= until_s - from_s <= service.terms.promise_s
    return boarded & on_time & (ride_s > 0) & (ride_s <= ride_limits_s(service, requests, wishes))


def judge(
    service: Service, requests: Requests, outcome: RivalOutcome, wishes: Wishes | None = None
) -> dict[str, Any]:
    """The headline figures. Means are over served requests."""
    counts = served(service, requests, outcome, wishes)
    wait_s, trip_s = waits_and_trips_s(requests, wishes, outcome.board_s, outcome.arrive_s)

    def mean_min(took_s: NDArray[np.integer]) -> float | None:
        return round(float(took_s[counts].mean() / 60), 6) if counts.any() else None

    return {
        "service_rate": float(counts.mean()),
        "mean_trip_min": mean_min(trip_s),
        "mean_wait_min": mean_min(wait_s),
        "passengers_served": int((counts if wishes is None else wishes.party[counts]).sum()),
    } | {name: round(value, 6) for name, value in outcome.driven._asdict().items()}
