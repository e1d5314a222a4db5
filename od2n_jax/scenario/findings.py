"""What is worth knowing about a scenario before it is planned."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from od2n_jax.demand.model import expected_requests
from od2n_jax.demand.requests import NEVER_S, riders_of
from od2n_jax.inputs.longitudes import unbroken
from od2n_jax.inputs.reading import WARNING, Caution, Harm, counted, listed
from od2n_jax.network.disruptions import Event
from od2n_jax.network.fleet import WHEELCHAIR_SPACE
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.routing.router import ride_limits_s
from od2n_jax.scenario.doubts import unknown_ends
from od2n_jax.scenario.loading import Scenario


def findings(scenario: Scenario) -> Iterator[str]:
    """Lines that help a user to see whether the files were understood."""
    stops, service, requests = scenario.stops, scenario.service, scenario.requests
    lon = unbroken(stops.lon)
    west, east = stops.lon[lon.argmin()], stops.lon[lon.argmax()]
    yield (
        f"The stops span latitude {stops.lat.min():.3f} to {stops.lat.max():.3f} and longitude "
        f"{west:.3f} to {east:.3f}{', across the 180th meridian' if west > east else ''}."
    )
    access = scenario.access
    by_place = bool(access and scenario.fixed and access.points is not None)
    if access and by_place:
        access.ways.expect(access.points)
        riders = riders_of(requests, None, access.points)
        lacking = counted(sum(not all(access.ways.walks(of)) for of in riders), "has", "have")
        yield f"Of the requests, {lacking} an end with no stop within a walk."
    else:
        yield from _between_stops(scenario)

    if wishes := scenario.wishes:
        due = wishes.due_s != NEVER_S
        ahead_s = np.where(due, wishes.due_s, wishes.ready_s) - requests.time_s
        if (booked := due | (ahead_s > 0)).any():
            yield (
                f"Of the requests, {counted(np.sum(booked & ~due), 'books', 'book')} a departure "
                f"and {due.sum():,} an arrival, a median of "
                f"{np.median(ahead_s[booked]) / 3600:,.1f} hours ahead."
            )
        if (most := wishes.party.max()) > 1:
            yield f"They are {wishes.party.sum():,} people, in parties of up to {most:,}."
        if asking := np.count_nonzero(wishes.wheelchairs):
            yield (
                f"Of the requests, {counted(asking, 'has', 'have')} wheelchairs, "
                f"{wishes.wheelchairs.sum():,} in all."
            )
    spaces, range_m = service.fleet.places[:, WHEELCHAIR_SPACE], service.fleet.range_m
    unit = "shift" if service.fleet.rostered else "vehicle"
    if spaces.any():
        yield (
            f"There are up to {counted(spaces.max(), 'wheelchair space')}, in "
            f"{counted(np.count_nonzero(spaces), unit)}."
        )
    if len(limited_m := range_m[range_m < UNLIMITED]):
        span = dict.fromkeys(f"{each / 1000:g}" for each in (limited_m.min(), limited_m.max()))
        yield f"The range is {' to '.join(span)} km, for {counted(len(limited_m), unit)}."

    if scenario.disruptions and scenario.settings.events:
        kinds = Counter(report.event for report in scenario.disruptions.events)
        yield (
            f"The day's events are {counted(kinds[Event.LATE], 'delay')} and "
            f"{counted(kinds[Event.BREAKDOWN], 'breakdown')}, of which "
            f"{counted(kinds[Event.BACK], 'ends', 'end')}."
        )

    if scenario.has_demand_model and not scenario.simulated and not by_place:
        expected = expected_requests(service.demand, service.start_s, service.end_s)
        yield (
            f"The demand model expects {counted(float(expected), 'request')}, and there "
            f"{'is' if len(requests.time_s) == 1 else 'are'} {len(requests.time_s):,}."
        )


def _between_stops(scenario: Scenario) -> Iterator[str]:
    stops, service, requests = scenario.stops, scenario.service, scenario.requests
    ends = np.bincount(np.append(requests.origin, requests.destination), minlength=len(stops))
    busiest = [i for i in np.argsort(-ends, kind="stable")[:3] if ends[i]]
    named = [f"{stops.ids[i]} {stops.names[i]}".strip() + f" ({ends[i]:,})" for i in busiest]
    yield (
        f"Requests start or end at {counted(np.count_nonzero(ends), 'stop')}, most at "
        f"{listed(named)}."
    )

    if "unknown_stop" in scenario.excluded:
        yield f"Ends that are no known stop: {unknown_ends(scenario.excluded_rows.lazy(), stops)}."

    drive_s = service.least_drives_s[requests.origin, requests.destination]
    if (drive_s < UNLIMITED).any():
        median_s = np.median(drive_s[drive_s < UNLIMITED])
        when = " in the window's lightest traffic" if service.substrate.traffic else ""
        yield f"The median request is a drive of {median_s / 60:.1f} min{when}."
    if too_far := int(
        np.sum(drive_s > ride_limits_s(service.substrate, service.rules, requests, scenario.wishes))
    ):
        yield f"The ride limit rules out {counted(too_far, 'request')}."


def verdict(cautions: Sequence[Caution]) -> Iterator[str]:
    """The lines that end a check, from cautions with the most serious first."""
    if not cautions:
        yield "The inputs are usable."
        return
    worst = cautions[0]
    warnings = counted(len(cautions), "warning") + ", the most serious first" * (len(cautions) > 1)
    yield ""
    if worst.harm == Harm.VOID:
        yield f"A run on these inputs would mean nothing. It would carry {warnings}:"
    elif worst.harm == Harm.WRONG:
        yield f"A run on these inputs may mislead. It would carry {warnings}:"
    else:
        yield f"The inputs are usable, with {warnings}:"
    yield from (WARNING + caution.text for caution in cautions)
    if worst.harm == Harm.VOID and len(cautions) > 1:
        yield from ("", f"Settle this first. {worst.text}")
