"""The report of one run."""

import math
from collections.abc import Iterator

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.costs import in_todays_terms
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.reports.pages.disrupted import what_went_wrong
from od2n_jax.reports.pages.page import Page, Section, Takeaway, render
from od2n_jax.reports.pages.replay import replay_data
from od2n_jax.reports.pages.run_charts import run_charts
from od2n_jax.reports.text import wording
from od2n_jax.reports.text.assumptions import assumptions
from od2n_jax.reports.text.mishaps import how_they_fared
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.tables import describe_setting
from od2n_jax.reports.text.wording import amount, buses, minutes, percent

_MODES = {
    "fleet": "Flexible buses only",
    "fixed": "Fixed lines only",
    "both": "Both, with a change",
}
_NOT_STRAIGHT = ("streets", "travel_times", "links", "traffic", "walk")


def run_report(record: RunRecord) -> bytes:
    """report.html. It shows no timing, so the same run gives the same bytes."""
    summary = in_todays_terms(record.summary)
    prices, lines = Prices.of(summary["settings"]), "mode" in record.riders.columns
    title = f"A network of {buses(summary['vehicles'], 'flexible')}"
    title += ", beside the fixed lines" * lines
    rivals = "the fixed lines alone, and with taxis" if lines else "taxis and with fixed lines"
    aside = (
        "Flexible buses have no set lines: their timetable is planned as requests come in. To "
        f"compare them with {rivals}, run od2n compare with the same settings."
    )
    if not summary["vehicles"]:
        title = "The fixed lines by themselves"
        aside = "To see what flexible buses would add, run od2n compare with a --fleet above 0."
    against = _by_lines if lines and summary["vehicles"] else _by_car
    how_many = " ".join(filter(None, [_how_many(record, lines), how_they_fared(summary)]))
    sentences = how_many, wording.time_and_cost(summary, prices), against(record)
    who = Section("Who is served, and how", [" ".join(_details(record))], _outcomes(record, lines))
    figures = wording.headline_figures(summary, prices)
    page = Page(
        title,
        wording.under_title(summary),
        [Takeaway([*filter(None, sentences)], figures, wording.running_on(summary, summary))],
        aside,
        assumptions(summary),
        summary.get("warnings", ()),
        [who, what_went_wrong(record)] if record.disrupted else [who],
        run_charts(record),
        dict(describe_setting(summary)),
        replay_data(record),
    )
    return render(page)


def _how_many(record: RunRecord, lines: bool) -> str:
    summary, riders = record.summary, record.riders
    served, fleet = int(record.journeys.served.sum()), summary["vehicles"]
    who = [buses(fleet, "flexible")] * bool(fleet) + ["the fixed lines"] * lines
    verb = "serves" if fleet == 1 and not lines else "serve"
    asked = counted(len(riders), wording.kind_of_request(summary))
    text = f"{wording.joined(who)} {verb} {served:,} of {asked} for a ride"
    text += f" ({percent(served / len(riders))})" if len(riders) else ""
    if (people := riders["party"].filter(record.journeys.served).sum()) != served:
        text += f", carrying {people:,} people"
    if gone := wording.withdrawn_routes(summary):
        text = f"with {counted(len(gone), 'route')} withdrawn, {text}"
    return wording.capital(f"{text}.")


def _by_lines(record: RunRecord) -> str:
    """Beside fixed lines, all riders' kilometres by car would credit the fleet with the lines'."""
    modes = record.riders["mode"].filter(record.journeys.served)
    alone, aboard = (modes == "fixed").sum(), modes.is_in(["fleet", "both"]).sum()
    rest = f"the fixed lines alone would serve at least the other {alone:,}"
    return f"Flexible buses carry {aboard:,} of those served" + (f"; {rest}." if alone else ".")


def _by_car(record: RunRecord) -> str:
    """A run has no rival, but its files tell how far each rider had to go."""
    km = record.riders["distance_km"].to_numpy()[record.journeys.served]
    if not len(km):
        return ""
    settings = record.summary["settings"]
    text = f"Going directly by car, the same trips would add up to {amount(km.sum())} km"
    if not any(map(settings.get, _NOT_STRAIGHT)) and settings.get("speed"):
        text += f" and take {minutes(60 * km.mean() / settings['speed'])} each at the buses' speed"
    return f"{text}."


def _outcomes(record: RunRecord, lines: bool) -> list[list[str]]:
    riders, asked = record.riders.filter(record.journeys.served), len(record.riders)
    if lines:
        modes = _MODES if record.summary["vehicles"] else {"fixed": _MODES["fixed"]}
        counts = {words: (riders["mode"] == mode).sum() for mode, words in modes.items()}
    else:
        changes = riders["transfers"]
        counts = {
            "With no change": (changes == 0).sum(),
            "With a change or more": (changes > 0).sum(),
        }
    outcomes = {f"Served: {words.lower()}": int(count) for words, count in counts.items()}
    for reason, words in (wording.WHY_UNSERVED | wording.LET_DOWN).items():
        if count := (record.why_not_served == reason).sum():
            outcomes[f"Not served: {words.lower()}"] = int(count)
    rows = ([words, f"{n:,}", percent(n / max(1, asked))] for words, n in outcomes.items())
    return [["Outcome", "Requests", "Share"], *rows]


def _details(record: RunRecord) -> Iterator[str]:
    summary = record.summary
    if summary.get("p90_wait_min") is not None:
        wait, trip = (
            counted(math.ceil(summary[f"p90_{name}_min"]), "minute") for name in ("wait", "trip")
        )
        yield (
            f"Of the riders who are served, nine in ten wait no more than {wait}, and nine in ten "
            f"take no more than {trip} in all."
        )
    if summary.get("mean_walk_m"):
        yield f"A rider walks {summary['mean_walk_m']:,.0f} m on average."
    if summary.get("vehicle_km") and summary.get("empty_km") is not None:
        yield (
            f"The buses drive {amount(summary['empty_km'])} of their "
            f"{amount(summary['vehicle_km'])} km empty."
        )
