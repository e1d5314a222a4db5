"""How long a service with bookings takes: to answer one, to plan a day, and to stand idle.

    python -m eval.timing.bookings

The riders are drawn from the built-in model of Manhattan. Run it on an otherwise idle machine.
"""

import time

import numpy as np
import polars as pl

from eval.harness import Flags, save, size
from eval.tables import show
from od2n_jax import Dispatcher, evaluate
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings

SERVICE: Flags = {"start": "07:00", "end": size("19:00", "07:30"), "notice": 0, "seats": 8}
SERVICE |= {"dwell": 60, "demand_scale": 0.06, "planner": size("mcts", "greedy")}
OPEN_BOOKINGS, TIMED, BOOKED_DAY = size((500, 200, 100), (5, 5, 5))


def riders(count: int) -> list[tuple[int, str, str]]:
    """When each wants to leave, from where and to where, in no order."""
    day = load_scenario(parse_settings(SERVICE | {"demand_scale": 0.2}))
    rows = np.random.default_rng(0).permutation(np.column_stack(day.requests))[:count].tolist()
    return [(at_s, day.stops.ids[here], day.stops.ids[there]) for at_s, here, there in rows]


def answers() -> dict[str, float]:
    """Of 20 vehicles, on the day before. Each timed booking is cancelled again."""
    dispatcher = Dispatcher(**SERVICE, fleet=20, advance_bookings=True)
    took_s, booked = [], []
    for number, (at_s, *ends) in enumerate(riders(OPEN_BOOKINGS + TIMED)):
        began = time.perf_counter()
        answer = dispatcher.request(number - DAY_S, *ends, depart_after=at_s)
        if number >= OPEN_BOOKINGS:
            took_s.append(time.perf_counter() - began)
            booked += [bool(answer.journey)] * (not answer.too_far)
            dispatcher.cancel(answer.request_id)
    median, most = np.percentile(took_s, [50, 99])
    return {
        "An answer to a booking, median, s": median,
        "An answer to a booking, 99th percentile, s": most,
        "Bookings that got a journey at once, %": 100 * float(np.mean(booked)),
    }


def day_s(count: int) -> float:
    """Of the second run with 6 vehicles, which compiles nothing."""
    names = "depart_after", "origin", "destination"
    trips = pl.DataFrame(riders(count), schema=names, orient="row").with_columns(
        depart_after=pl.datetime(2024, 5, 14) + pl.duration(seconds="depart_after"),
        request_time=pl.datetime(2024, 5, 13),
    )
    for _ in range(2):
        began = time.perf_counter()
        evaluate(**SERVICE, fleet=6, requests=trips, date="2024-05-14")
    return time.perf_counter() - began


def main() -> None:
    days = {f"A day of {BOOKED_DAY} bookings, s": day_s(BOOKED_DAY), "A day of one, s": day_s(1)}
    show("booking_speed", save("booking_speed", answers() | days))


if __name__ == "__main__":
    main()
