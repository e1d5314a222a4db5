"""What a result takes for granted, from its summary. Older summaries lack the newer settings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from od2n_jax.inputs.feeds.feed import BUS
from od2n_jax.inputs.reading import counted
from od2n_jax.inputs.trips.selection import CAUSES
from od2n_jax.reports.text.mishaps import what_goes_wrong
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.wording import amount, by_scenarios, capital, joined, scenario_numbers

_Summary = Mapping[str, Any]
_NOT_ASKED_FOR = ("outside_window", "not_before_window")
_PLAINER_CAUSES = {
    "filtered": "filtered out on purpose",
    "not_sampled": "not drawn in the sample",
    "too_far_from_stop": "with an end too far from any stop",
    "within_walk": "short enough to walk",
}


class Assumption(NamedTuple):
    """`flatters` if a real service is likely to do worse for it."""

    heading: str
    text: str
    flatters: bool = True
    cases: Sequence[str] = ()  # where a study's scenarios differ in it


def assumptions(summary: _Summary) -> list[Assumption]:
    """Of a run, a comparison, or one day of a study."""
    parts = _vehicles, _demand, _delays, _left_out, _rules, _prices, line_assumptions
    return [each for part in parts for each in part(summary, summary["settings"])]


def study_assumptions(scenarios: Mapping[int, _Summary]) -> list[Assumption]:
    """From one day of each scenario. One that does not hold in all says where it does."""
    found: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)
    for scenario, summary in scenarios.items():
        for heading, text, flatters, _ in assumptions(summary):
            found[heading, flatters][scenario] = text
    merged = []
    for (heading, flatters), texts in found.items():
        where = f", in {scenario_numbers(texts)}" if len(texts) < len(scenarios) else ""
        text, cases = next(iter(texts.values())), []
        if len(set(texts.values())) > 1:
            text = "This differs between scenarios."
            cases = [f"In {which}: {case}" for case, which in by_scenarios(texts).items()]
        if heading == "Rows left out":
            text += " These counts are of the first day."
        merged.append(Assumption(heading + where, text, flatters, cases))
    return merged


def _vehicles(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    if not summary["vehicles"]:
        return
    if settings.get("streets"):
        text = "Buses follow the streets of OpenStreetMap, though not its bans on turning."
        if size := settings.get("vehicle_size"):  # runs that lack it heeded no such bans
            text = f"Buses follow the streets and turns that OpenStreetMap leaves open to a {size}."
        yield Assumption("Real streets", text, False)
    elif settings.get("travel_times") or settings.get("links"):
        text = "They come from a table. Distances are not measured along roads."
        yield Assumption("Driving times were supplied", text, False)
    else:
        speed = f" at {settings['speed']:g} km/h" if settings.get("speed") else ""
        text = (
            f"Buses go straight from stop to stop{speed}, as if no block or river were in the way."
        )
        yield Assumption("Straight lines", text)

    shifts, seats = summary.get("shifts_used") or [{}], settings.get("seats")
    sizes = sorted({shift.get("seats") or seats or 0 for shift in shifts})
    if not sizes[0]:
        peak = summary.get("peak_occupancy")
        fullest = f" The fullest carries {counted(int(peak), 'rider')} at once." if peak else ""
        which = "Some buses take" if sizes[-1] else "A bus takes"
        yield Assumption("No seat limit", f"{which} everyone who turns up.{fullest}")
    else:
        size = f"{sizes[0]} to " * (len(sizes) > 1) + counted(sizes[-1], "rider")
        yield Assumption("Seats", f"A bus holds {size}.", False)

    if most := max(
        s.get("wheelchair_spaces", settings.get("wheelchair_spaces", 0)) for s in shifts
    ):
        text = (
            f"A bus holds up to {counted(most, 'wheelchair')}, and stands "
            f"{settings['wheelchair_time']} seconds longer where one gets on or off."
        )
        yield Assumption("Wheelchairs", text, False)
    if any(shift.get("range_km", settings.get("range_km")) for shift in shifts):
        text = "A bus drives no further than its range in a shift, and starts each with all of it."
        yield Assumption("Range", text, False)

    if dwell_s := settings.get("dwell"):
        yield Assumption("Time to board", f"A bus stands {dwell_s} seconds at each stop.", False)
    else:
        yield Assumption("No time to board", "Riders get on and off without delaying the bus.")


def _demand(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    if change_s := settings.get("transfer_time"):
        yield Assumption("Time to change", f"A change needs at least {change_s} seconds.", False)
    elif settings.get("max_transfers") != 0:
        text = (
            "A rider can catch a bus that leaves the same stop in the second that theirs arrives."
        )
        yield Assumption("No time to change", text)
    if summary.get("synthetic"):
        text = (
            "Nobody made these trips. They come from a model of where people go, so they show how "
            "services compare, and not how many will ride."
        )
        yield Assumption("Synthetic demand", text)
    elif summary.get("simulated"):
        source = "a table of trips between stops" if settings.get("od_matrix") else "a forecast"
        text = f"These are not real riders. They were drawn at random from {source}"
        text += ", which may itself be an estimate" if settings.get("od_matrix") else ""
        yield Assumption("Simulated demand", f"{text}. Real days may be harder to foresee.")
    else:
        text = (
            "Every trip in the data is taken to be a request for this service, whatever the fare."
        )
        yield Assumption("Recorded demand", text, False)
    if settings.get("surge"):
        yield Assumption("A simulated crowd", "Made-up requests were added to the day.", False)
    if (share := settings.get("sample") or 1) < 1:
        yield Assumption("A sample", f"Only {100 * share:g}% of the demand has to be carried.")
    if summary.get("simulated") and (scale := settings.get("demand_scale") or 1) != 1:
        yield Assumption("Scaled demand", f"Demand is {scale:g} times the forecast.", False)


def _delays(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    on_time = "Everything runs exactly on time, so nobody misses a connection."
    if slack := settings.get("slack"):
        on_time += f" The timetable allows {slack:g}% more time than the driving needs."
    if mishaps := what_goes_wrong(summary):
        lines = " The fixed lines run on time." * bool(settings.get("fixed_lines"))
        yield Assumption("Things go wrong", f"{mishaps} Nothing else goes wrong.{lines}", False)
        if settings.get("traffic"):
            yield Assumption("Traffic", "Driving times change with the time of day.", False)
        else:
            yield Assumption("No traffic", "There is no rush hour.")
    elif settings.get("traffic") and summary["vehicles"]:
        yield Assumption("No delays", on_time)
        yield Assumption("Traffic", "Driving times change with the time of day.", False)
    elif summary["vehicles"]:
        yield Assumption("No traffic or delays", f"There is no rush hour. {on_time}")
    else:
        yield Assumption("No delays", on_time)


def _left_out(summary: _Summary, _: _Summary) -> Iterator[Assumption]:
    excluded = summary.get("excluded") or {}
    counts = {cause: n for cause, n in excluded.items() if n and cause not in _NOT_ASKED_FOR}
    if counts:
        words = CAUSES | _PLAINER_CAUSES
        causes = joined([f"{n:,} {words.get(cause, cause)}" for cause, n in counts.items()])
        text = f"Some trips in the data count as neither served nor unserved: {causes}."
        yield Assumption("Rows left out", text)
    if outside := excluded.get("outside_window"):
        text = f"The data has {counted(outside, 'more trip')} outside these hours."
        yield Assumption("Part of the data", text, False)


def _rules(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    if walk_m := settings.get("walk"):
        pace = f" at {settings['walk_speed']:g} km/h" if settings.get("walk_speed") else ""
        straight = not settings.get("streets") or settings.get("walk_along") != "streets"
        way = "as the crow flies" if straight else "along streets and paths"
        text = f"Everyone can walk {walk_m:,g} m{pace}, {way}, at each end and to change."
        yield Assumption("Straight walks" if straight else "Walks", text, straight)
    if settings.get("fixed_lines"):
        text = "They take everyone."
        if "layover" not in settings:
            text += " An earlier release made this result, and did not count what they cost."
        yield Assumption("Fixed lines never fill up", text)
    if summary["vehicles"] and not summary.get("shifts_used"):
        text = "Drivers never rest, and driving to and from a garage is not counted."
        yield Assumption("No breaks", text)
    if (promise := settings.get("promise")) is not None and summary["vehicles"]:
        text = f"Each request is refused at once, or given a {promise:g}-minute window to board in."
        yield Assumption("Promises", text, False)
    if penalty := settings.get("change_penalty"):
        text = f"A rider accepts up to {penalty:g} minutes more to save a change."
        yield Assumption("Riders avoid changes", text, False)
    text = f"{capital(service_rule(settings))}. "
    if what_goes_wrong(summary):
        text += f"Each limit of time may be missed by {settings['grace']:g} minutes. "
    text += "Average times leave out the others."
    yield Assumption("What counts as served", text, settings.get("max_wait") is None)


def _prices(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    if (prices := Prices.of(settings)).given and summary["vehicles"]:
        text = f"The fleet costs {prices.terms}."
        if prices.per_hour:
            text += " An hour counts whether the vehicle moves or not."
        if not (whole := bool(prices.per_km and prices.per_hour)):
            text += f" Its {'hours' if prices.per_km else 'kilometres'} were given no price."
        yield Assumption("Prices" if whole else "Only one price", text, not whole)
    elif prices.of_lines.given and summary["vehicles"]:
        text = "The fixed lines were given prices and the fleet none, so it seems to cost nothing."
        yield Assumption("No price for the fleet", text)


def line_assumptions(summary: _Summary, settings: _Summary) -> Iterator[Assumption]:
    """What the hours, the kilometres and the cost of the fixed lines rest on."""
    if not summary.get("line_hours"):
        return
    prices = Prices.of(settings).of_lines
    text = f"The fixed lines cost {prices.terms}. " * prices.given
    text += (
        f"The hours of the lines are the timetable's, plus "
        f"{settings['layover']:g}% for layovers between trips. Each route counts along its whole "
        "length, within these hours alone, and without driving to and from a garage."
    )
    yield Assumption("What the fixed lines take", text, False)
    if summary["line_km"] and (share := summary["line_straight_km"] / summary["line_km"]) >= 0.01:
        text = (
            f"For {share:.0%} of the fixed lines' kilometres the feeds have no shape. Those are "
            "measured straight from stop to stop, and so come out too short."
        )
        yield Assumption("Lines without a shape", text)
    modes = summary["line_modes"]
    others = [f"{mode} ({amount(hours)} hours)" for mode, hours in modes.items() if mode != BUS]
    own = (settings[f"line_cost_per_{unit}"] is not None for unit in ("km", "hour"))
    if prices.given and others and (BUS in modes or not all(own)):
        text = f"Lines that are no buses are priced as if they were: {joined(others)}."
        yield Assumption("Every line is priced as a bus", text)


def service_rule(settings: _Summary) -> str:
    """Which requests count as served, as a clause."""
    wait_min, changes, detour = settings.get("max_wait"), settings.get("max_transfers"), ""
    if (percent := settings.get("max_detour")) is not None:
        detour = f" (and at most {percent:g}% plus {settings['detour_allowance']:g} minutes longer"
        detour += " than the direct drive)"
    terms = [
        "waits however long" if wait_min is None else f"waits at most {wait_min:g} minutes",
        f"then travels at most {settings['max_ride']:g} minutes{detour}",
        "changes as often as it takes"
        if changes is None
        else f"makes at most {counted(changes, 'change')}"
        if changes
        else "never changes",
    ]
    return f"a request is served if its rider {joined(terms)}"
