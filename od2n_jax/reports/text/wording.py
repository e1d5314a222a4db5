"""Figures and settings in the words of someone who has never run OD2N."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import PurePath
from typing import Any

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.costs import PRICES
from od2n_jax.reports.text.prices import Prices
from od2n_jax.runtime.clock import clock_text, wall_s

WHY_UNSERVED = {
    "no_stop": "No stop within a walk",
    "too_far": "Too far to reach in time",
    "no_journey": "No connection in time",
    "no_seat": "No free seat",
    "refused": "Refused when they asked",
}
LET_DOWN = {
    "late": "Delivered too late",
    "stranded": "Stranded on the way",
    "no_show": "Did not turn up",
}
"""By status. On a day that goes wrong, these riders are not served either."""

_FLEETS_PRICE = "lines at the fleet's price"
# For each setting that a study may vary: its name, one value of it, and its absence.
_SETTINGS = {
    "name": ("scenario", "{}", ""),
    "fleet": ("number of buses", "{} buses", ""),
    "seats": ("number of seats", "{} seats", "no seat limit"),
    "max_wait": ("longest wait", "waits of up to {} min", "no limit on the wait"),
    "max_ride": ("longest journey", "journeys of up to {} min", ""),
    "max_transfers": ("number of changes", "at most {} changes", "no limit on changes"),
    "dwell": ("time at each stop", "{} s at each stop", ""),
    "transfer_time": ("time to change", "{} s to change", ""),
    "max_detour": ("longest detour", "detours of up to {}%", "no limit on detours"),
    "detour_allowance": ("allowance for detours", "{} min allowed for detours", ""),
    "change_penalty": ("penalty for a change", "{} min for each change", ""),
    "prefer": ("planner's preference", "saving {}", ""),
    "promise": ("promised window", "promises within {} min", "no promises"),
    "wheelchair_spaces": ("number of wheelchair spaces", "{} wheelchair spaces", ""),
    "wheelchair_time": ("time for a wheelchair", "{} s for a wheelchair", ""),
    "range_km": ("range of a bus", "a range of {} km", "no limit on range"),
    "notice": ("notice of departures", "{} min of notice", "the usual notice"),
    "speed": ("driving speed", "{} km/h", "the usual speed"),
    "slack": ("spare time in the timetable", "{}% spare time", ""),
    "delays": ("variation of driving times", "drives that vary by {}%", ""),
    "events": ("events of the day", "the events of {}", "no events"),
    "no_shows": ("share of no-shows", "a share of {} of no-shows", ""),
    "react": ("reaction to what goes wrong", "reaction {}", ""),
    "grace": ("grace for lateness", "{} min of grace", ""),
    "demand_scale": ("level of demand", "{} \u00d7 the demand", ""),
    "surge": ("sudden crowd", "a sudden crowd ({})", "no sudden crowd"),
    "closed_stops": ("closed stops", "{} closed", "all stops open"),
    "cost_per_km": ("price of a kilometre", "{} a kilometre", ""),
    "cost_per_hour": ("price of an hour", "{} an hour", ""),
    "line_cost_per_km": ("price of a line's kilometre", "{} a line's kilometre", _FLEETS_PRICE),
    "line_cost_per_hour": ("price of a line's hour", "{} a line's hour", _FLEETS_PRICE),
    "layover": ("layovers of the lines", "layovers of {}%", ""),
    "walk": ("longest walk", "walks of up to {} m", "no walking"),
    "walk_speed": ("walking speed", "walking at {} km/h", ""),
    "walk_along": ("way that riders walk", "walking along {}", ""),
    "vehicle_size": ("size of the vehicles", "the roads open to a {}", ""),
    "fixed_lines": ("fixed lines", "the lines of {}", "no fixed lines"),
    "drop_routes": ("lines withdrawn", "{} withdrawn", "no line withdrawn"),
    "traffic": ("traffic", "the traffic of {}", "no traffic"),
    "shifts": ("drivers' shifts", "the shifts of {}", "no shifts"),
    "depots": ("depots", "the depots of {}", "no depots"),
    "planner": ("way of planning", "{}", ""),
    "effort": ("planning effort", "{} planning effort", ""),
}
_LISTS = {"closed_stops": "stop", "drop_routes": "line"}
_SINGULAR = {
    "1 buses": "1 bus",
    "1 seats": "1 seat",
    "at most 1 changes": "at most 1 change",
    "1 wheelchair spaces": "1 wheelchair space",
}
PLANS = {
    "mcts": "full planning",
    "greedy": "quick planning",
    "paper": "the research paper's planning",
    "uct": "planning by trial and error",
    "random": "driving at random",
}


def setting_name(name: str) -> str:
    return _SETTINGS[name][0] if name in _SETTINGS else name.replace("_", " ")


def setting_value(name: str, value: Any, currency: str = "") -> str:
    """Such as "20 buses"."""
    _, form, absent = _SETTINGS.get(name, ("", f"{setting_name(name)} {{}}", ""))
    if absent and value in (None, "none"):
        return absent
    text = f"{value:,g}" if isinstance(value, int | float) else str(value)
    if name == "planner":
        text = PLANS.get(text, text)
    elif name in PRICES and isinstance(value, int | float):
        text = Prices(currency=currency).price(value)
    elif name == "surge":
        text = text.replace(",", ", ").replace("=", " ")
    elif name in _LISTS:
        items = [part.strip() for part in re.split("[+,]", text)]
        text = f"{_LISTS[name]}{'s' * (len(items) > 1)} {joined(items)}"
    else:
        text = " + ".join(PurePath(part).name for part in text.split("+"))
    return _SINGULAR.get(form.format(text), form.format(text))


def buses(count: int, kind: str = "") -> str:
    return " ".join(filter(None, [f"{count:,}", kind, "bus" if count == 1 else "buses"]))


def percent(share: float) -> str:
    """To a tenth, but never rounded to all or to none."""
    return f"{min(max(share, 0.001), 0.999):.1%}" if 0 < share < 1 else f"{share:.0%}"


def minutes(value: float) -> str:
    return "under a minute" if value < 1 else counted(round(value), "minute")


def amount(value: float) -> str:
    """Hours or kilometres, with no more digits than a reader would quote."""
    return f"{value:,.0f}" if value >= 10 else f"{round(value, 1):g}"


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def scenario_numbers(scenarios: Iterable[int]) -> str:
    """Such as "scenarios 0 to 5 and 8". It leaves none out, however many there are."""
    parts = []
    for _, group in groupby(enumerate(sorted(scenarios)), lambda at: at[1] - at[0]):
        run = [str(number) for _, number in group]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return f"scenario{'s' * (not joined(parts).isdigit())} {joined(parts)}"


def by_scenarios(texts: Mapping[int, str]) -> dict[str, str]:
    """Each distinct text, with the scenarios that it is true of."""
    return {
        text: scenario_numbers(scenario for scenario in texts if texts[scenario] == text)
        for text in dict.fromkeys(texts.values())
    }


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def wall_time(summary: Mapping[str, Any], time_s: int) -> str:
    """What the clock on the wall shows at a time of the run."""
    return clock_text(wall_s(time_s, _clock_changes(summary)), seconds=False)


def distinct_time(summary: Mapping[str, Any], time_s: int) -> str:
    """The time on the wall, marked if it comes for the second time because the clocks went back."""
    changes = _clock_changes(summary)
    shown_s = (wall_s(from_s - 1, changes) for from_s, _ in changes if from_s <= time_s)
    again = any(wall_s(time_s, changes) <= earlier_s for earlier_s in shown_s)
    return wall_time(summary, time_s) + " again" * again


def _clock_changes(summary: Mapping[str, Any]) -> Sequence[Sequence[int]]:
    return summary.get("clock_changes") or ()


def window(summary: Mapping[str, Any]) -> str:
    return " to ".join(distinct_time(summary, summary[end]) for end in ("start_s", "end_s"))


def kind_of_request(summary: Mapping[str, Any]) -> str:
    """The noun for a run's requests."""
    made_up = (
        "synthetic " if summary.get("synthetic") else "simulated " * bool(summary.get("simulated"))
    )
    return f"{made_up}request"


def days_of(summary: Mapping[str, Any], count: int) -> str:
    """A study's days, from one of their summaries."""
    synthetic = bool(summary.get("synthetic"))
    kind = "simulated day" if summary["simulated"] else "day" if synthetic else "real day"
    return counted(count, kind) + " of synthetic trips" * synthetic


def day_and_stops(summary: Mapping[str, Any]) -> str:
    """What was planned, when and where."""
    day = "A simulated day" if summary.get("simulated") else f"The requests of {summary['date']}"
    if summary.get("synthetic"):
        day = (
            f"{day} of synthetic trips"
            if summary.get("simulated")
            else f"The synthetic requests of {summary['date']}"
        )
    text = f"{day}, from {window(summary)}"
    text += f", at {counted(summary['stops'], 'stop')}" * (summary.get("vehicles") != 0)
    changes = _clock_changes(summary)
    for from_s, _ in changes:
        if from_s > summary["start_s"]:
            before, after = wall_s(from_s - 1, changes) + 1, wall_s(from_s, changes)
            way = "forward" if after > before else "back"
            text += f". The clocks go {way} from {clock_text(before)} to {clock_text(after)}"
    return text


def withdrawn_routes(summary: Mapping[str, Any]) -> list[str]:
    """Their names or, from an earlier release, what --drop-routes was given."""
    given = ",".join(summary["settings"].get("drop_routes") or ()).split(",")
    return [*summary.get("routes_withdrawn", filter(None, map(str.strip, given)))]


def withdrawn(summary: Mapping[str, Any]) -> str:
    """A sentence that names every route that was, if any."""
    names = withdrawn_routes(summary)
    many = len(names) > 1
    return f"Route{'s' * many} {joined(names)} {'are' if many else 'is'} withdrawn." * bool(names)


def under_title(summary: Mapping[str, Any]) -> str:
    """The subtitle of a run or a comparison."""
    return ". ".join(filter(None, [day_and_stops(summary), withdrawn(summary)]))


def hours_after_window(summary: Mapping[str, Any], figures: Mapping[str, Any]) -> float:
    """Of a fleet's hours in service, those after the window. On a calm day, all serve in full."""
    hours = figures.get("vehicle_hours") or 0
    if None not in (figures.get("stranded"), figures.get("window_hours")):
        return float(hours - figures["window_hours"])
    end_s, shifts = summary["end_s"], summary.get("shifts_used")
    spans = shifts or [summary] * summary["vehicles"]
    within_s = sum(max(0, min(span["end_s"], end_s) - span["start_s"]) for span in spans)
    runs_on = not shifts or any(shift["end_s"] > end_s for shift in shifts)
    return max(0.0, hours - within_s / 3600) if runs_on else 0.0


def running_on(
    summary: Mapping[str, Any], figures: Mapping[str, Any], after: float | None = None
) -> str:
    """That the fleet's figures include the time after the window, if there is any to speak of.

    Figures that are not of the summary's own day need those hours as `after`.
    """
    hours = figures.get("vehicle_hours")
    after = hours_after_window(summary, figures) if after is None else after
    if not hours or after < 0.05:
        return ""
    counted_too = "kilometres and the cost" if figures.get("cost") else "kilometres"
    alone = (
        " The cost of both leaves it out."
        if figures.get("cost") and figures.get("line_cost")
        else ""
    )
    return (
        f"Requests end at {distinct_time(summary, summary['end_s'])}, but the vehicles run on so "
        f"that the last riders can finish their trips. That takes {amount(after)} of the "
        f"{amount(hours)} vehicle hours ({after / hours:.0%}), and counts in the {counted_too} too."
        f"{alone}"
    )


def time_and_cost(figures: Mapping[str, Any], prices: Prices, period: str = "") -> str:
    """How long riders take and what that costs. Older results lack some figures."""
    parts = []
    if figures.get("mean_trip_min") is not None:
        trip, wait = (minutes(figures[f"mean_{name}_min"]) for name in ("trip", "wait"))
        parts.append(f"the average trip takes {trip}, including {wait} of waiting")
    hours, km = figures.get("vehicle_hours"), figures.get("vehicle_km")
    if prices.given and figures.get("cost"):
        each = figures.get("cost_per_rider")
        cost = prices.cost(figures["cost"]) + period
        whom = "for each rider whom it carries" if figures.get("line_hours") else "a rider"
        cost += f", or {prices.cost(each)} {whom}," if each else ""
        parts.append(f"the fleet costs {cost} at {prices.terms}")
    elif hours:
        work = f"{amount(hours)} vehicle hours and drives {amount(km or 0)} km"
        parts.append(f"the fleet works {work}{period}")
    elif km:
        parts.append(f"the fleet drives {amount(km)} km{period}")
    fleet = capital(", and ".join(parts) + ".") if parts else ""
    return f"{fleet} {_cost_of_lines(figures, prices)}".strip()


def _cost_of_lines(figures: Mapping[str, Any], prices: Prices) -> str:
    if not (hours := figures.get("line_hours")):
        return ""
    if not (prices.of_lines.given and figures.get("line_cost")):
        return f"Within these hours the fixed lines work {amount(hours)} vehicle hours."
    text = f"Within these hours the fixed lines cost {prices.cost(figures['line_cost'])}"
    if figures.get("cost"):
        text += f", and the fleet and the lines together {prices.cost(figures['window_cost'])}"
    return f"{text}."


def headline_figures(figures: Mapping[str, Any], prices: Prices) -> dict[str, str]:
    """The large numbers under an answer, by their labels."""
    forms: dict[str, tuple[str, Any]] = {
        "service_rate": ("of requests served", percent),
        "mean_trip_min": ("average trip, with the wait", "{:.1f} min".format),
        "mean_wait_min": ("average wait", "{:.1f} min".format),
    }
    lines = prices.of_lines.given and figures.get("line_cost")
    if figures.get("vehicle_hours") or figures.get("vehicle_km"):
        forms["vehicle_hours"] = "vehicle hours", amount
        forms["vehicle_km"] = "driven", lambda km: f"{amount(km)} km"
        if prices.given:
            forms |= {
                "cost": ("cost of the fleet" if lines else "cost", prices.cost),
                "cost_per_rider": (f"cost a rider{' of the fleet' * bool(lines)}", prices.cost),
            }
    if lines:
        forms["line_cost"] = "cost of the fixed lines", prices.cost
        if figures.get("cost"):
            forms["window_cost"] = "cost of both, within these hours", prices.cost
    return {
        label: form(figures[name])
        for name, (label, form) in forms.items()
        if figures.get(name) is not None
    }
