"""The short tables that commands print."""

from collections.abc import Mapping, Sequence
from typing import Any

from od2n_jax.inputs.reading import WARNING, counted
from od2n_jax.network.rules import WALK_KMH
from od2n_jax.outputs.costs import in_todays_terms
from od2n_jax.reports.text.assumptions import line_assumptions
from od2n_jax.reports.text.mishaps import mishap_rows
from od2n_jax.reports.text.prices import Prices, with_currency
from od2n_jax.reports.text.wording import (
    distinct_time,
    hours_after_window,
    window,
    withdrawn_routes,
)
from od2n_jax.runtime.errors import printable
from od2n_jax.scenario.driving.car import PAPERS_CAR
from od2n_jax.scenario.settings.search import searches

UNSERVED = {
    "no_stop": "with no stop within a walk",
    "too_far": "too far for the ride limit",
    "no_journey": "with no journey in time",
    "no_seat": "with no seat",
    "refused": "refused",
}


_MODES = (
    "{served_fleet_only:,} by the fleet only, {served_fixed_only:,} by fixed lines only, "
    "{served_both:,} by both"
)


def format_summary(summary: Mapping[str, Any]) -> str:
    """Plain lines of text from the content of summary.json."""
    parts = describe_setting, _service, _mishaps, _riders, _fleet, _lines, _costs
    groups = [part(summary) for part in parts]
    table = "\n\n".join(
        "\n".join(f"{label:<14}{printable(text)}" for label, text in group if text)
        for group in groups
        if group
    )
    return with_warnings(table, summary.get("warnings", ()))


def with_warnings(results: str, warnings: Sequence[str]) -> str:
    """Printed results, and under them a line for each warning."""
    lines = "\n".join(printable(WARNING + text) for text in warnings)
    return f"{results}\n\n{lines}" if lines else results


def format_brief(summary: Mapping[str, Any]) -> str:
    about = dict(describe_setting(summary))
    served = dict(_service(summary))["Served"]
    if summary["served"]:
        served += ", mean wait {mean_wait_min:.1f} min, mean trip {mean_trip_min:.1f} min"
    lines = [
        f"Run: {about['Fleet']}, planned by {about['Planner']}",
        *(f"  {label}: {about[label]}" for label in ("Withdrawn", "Requests") if label in about),
        f"  Rule: {about['Rule']}",
        f"  Served: {served.format_map(summary)}",
        *(f"  {label}: {text}" for label, text in _mishaps(summary)[:2]),
        *(f"  {WARNING}{text}" for text in summary.get("warnings", ())),
    ]
    return "\n".join(map(printable, lines))


def format_columns(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A plain table, with its first column to the left and the others to the right."""
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def describe_setting(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What a run's figures rest on, as labels and words."""
    settings = summary["settings"]
    effort = f", {settings['effort']} effort" if searches(settings["planner"]) else ""
    shifts = summary.get("shifts_used")
    fleet = counted(summary["vehicles"], "vehicle")
    fleet += f" in {counted(len(shifts), 'shift')}" if shifts else ""
    gone = withdrawn_routes(summary)
    return [
        *[("Withdrawn", f"{counted(len(gone), 'route')}: {', '.join(gone)}")] * bool(gone),
        ("Requests", summary["data"]),
        ("Forecast", summary["demand"]),
        ("Fleet", f"{fleet} on {summary['stops']:,} stops" if summary["vehicles"] else fleet),
        ("Planner", f"{settings['planner']}{effort}, seed {settings['seed']}"),
        ("Rule", summary["rule"]),
    ]


def _service(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    served = f"{summary['served']:,} of {counted(summary['requests'], 'request')}"
    if summary["requests"]:
        served += f" ({summary['service_rate']:.1%})"
    if summary.get("passengers", summary["requests"]) != summary["requests"]:
        served += f", which is {summary['passengers_served']:,} of {summary['passengers']:,} people"
    unserved = {words: summary.get(f"unserved_{reason}") for reason, words in UNSERVED.items()}
    excluded = sum(summary["excluded"].values())
    return [
        ("Served", served),
        ("  of them", _MODES.format_map(summary) if summary["settings"].get("fixed_lines") else ""),
        ("Unserved", ", ".join(f"{n:,} {words}" for words, n in unserved.items() if n)),
        ("Excluded", f"{counted(excluded, 'input row')}; see excluded.csv" if excluded else ""),
    ]


def _mishaps(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [*mishap_rows(summary)]


def _riders(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not summary["served"]:
        return []
    lines = [("Minutes", f"{'mean':>6}{'median':>8}{'90th percentile':>17}")]
    for name in ("wait", "trip"):
        mean, median, p90 = (summary[f"{of}_{name}_min"] for of in ("mean", "median", "p90"))
        lines.append((f"  {name}", f"{mean:>6.1f}{median:>8.1f}{p90:>17.1f}"))
    if (weighted := summary.get("weighted_trip_min")) is not None:
        lines.append(("  weighted", f"{weighted:>6.1f}"))
    changes = f"{summary['mean_transfers']:.2f} a rider; {summary['direct_share']:.0%} make none"
    lines.append(("Changes", changes))
    if summary["settings"].get("walk"):
        lines.append(("Walking", f"{summary['mean_walk_m']:,.0f} m a rider"))
    if summary["stretch_car"] is not None:
        car = f"{summary['stretch_car']:.2f} x a car {summary.get('car', PAPERS_CAR)}"
        if summary["stretch_walk"] is not None:
            car += f", {summary['stretch_walk']:.2f} x a walk at {WALK_KMH} km/h"
        lines.append(("Time on board", car))
    return lines


def _fleet(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not summary["vehicles"]:
        return []
    timings = summary["timings"]
    mean, paper, peak = (summary[f"{of}_occupancy"] for of in ("window", "mean", "peak"))
    load = f"{mean:.1f} riders a vehicle ({paper:.1f} by the paper's formula), {peak:,} at the peak"
    pace = f"{summary['decisions']:,} at {timings['decision_ms']:.2f} ms each"
    return [
        ("Occupancy", load),
        *_effort(summary),
        ("Decisions", f"{pace} on the {summary['device'].upper()}"),
    ]


def _effort(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    driven = f"{summary['vehicle_km']:,.0f} vehicle km"
    if "cost" not in summary:
        return [("Driven", driven)]
    hours = "{vehicle_hours:,.1f} in service, {driving_hours:,.1f} of them driving"
    if after := round(hours_after_window(summary, summary), 1):
        hours += f"; {after:,.1f} are after {distinct_time(summary, summary['end_s'])}"
    return [
        ("Driven", f"{driven}, {summary['empty_km']:,.0f} of them empty"),
        ("Hours", hours.format_map(summary)),
    ]


def _lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What the fixed lines take, and what that rests on."""
    if not summary.get("line_hours"):
        return []
    work = "{line_km:,.0f} km and {line_hours:,.1f} vehicle hours".format_map(summary)
    work += f" from {window(summary)}, with {summary['settings']['layover']:g}% for layovers"
    doubts = (each for each in line_assumptions(summary, summary["settings"]) if each.flatters)
    return [("Fixed lines", work), *(("  note", each.text) for each in doubts)]


def lines_in_brief(summary: Mapping[str, Any]) -> str:
    """The same in a few sentences, to go under a table."""
    return " ".join(f"{text.removesuffix('.')}." for _, text in _lines(summary))


def cost_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A run's costs and what they rest on, for its workbook. It has none without prices."""
    if not Prices.of(summary["settings"]).all_terms:
        return []
    gone = (row for row in describe_setting(summary) if row[0] == "Withdrawn")
    rests_on = (each[:2] for each in line_assumptions(summary, summary["settings"]))
    return [*gone, *_costs(in_todays_terms(summary)), *_lines(summary)[:1], *rests_on]


def _costs(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Of the fleet, of the fixed lines and of both, with their prices."""
    if "cost" not in summary:
        return []
    prices, fleet = Prices.of(summary["settings"]), bool(summary["vehicles"])
    lines = bool(prices.of_lines.given and summary.get("line_hours"))

    def money(name: str) -> str:
        return with_currency(f"{summary[name]:,.2f}", prices.currency)

    cost = "no prices given; see --cost-per-km and --cost-per-hour"
    if prices.given:
        whom = "for each rider whom it carries" if summary.get("line_hours") else "a rider"
        each = f", or {money('cost_per_rider')} {whom}" if summary["cost_per_rider"] else ""
        cost = f"{money('cost')}{each}, at {prices.terms}"
    rows = [("Fleet's cost" if lines else "Cost", cost)] * (fleet or not (lines or prices.given))
    if lines:
        rows.append(("Lines' cost", f"{money('line_cost')}, at {prices.of_lines.terms}"))
    if fleet and prices.given and "window_cost" in summary:
        rows += [("Total cost", money("total_cost"))] * lines
        rows.append(("  in window", f"{money('window_cost')} from {window(summary)} alone"))
    return rows
