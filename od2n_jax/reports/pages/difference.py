"""The report of who gains and who loses."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.store.difference import (
    FELT_SHARE,
    SIDES,
    Difference,
    damaged_difference,
    read_difference,
)
from od2n_jax.reports.pages.page import Chart, Page, Section, Series, Takeaway, render
from od2n_jax.reports.pages.replay import _path
from od2n_jax.reports.text import difference as words
from od2n_jax.reports.text import wording
from od2n_jax.reports.text.assumptions import Assumption, assumptions
from od2n_jax.reports.text.difference import number, with_margin
from od2n_jax.reports.text.tables import describe_setting
from od2n_jax.reports.text.wording import capital, percent

_Figures = Mapping[str, Any]
_MINUS = "\u2212"
_LISTED = 12
_BANDS_MIN = (0, 2, 5, 10, 20)
_OUTCOMES = {
    "gained": "Gained: served only after",
    "lost": "Lost: served only before",
    "both": "Served before and after",
    "faster": "Served in both, and faster",
    "slower": "Served in both, and slower",
    "neither": "Never served",
}


def difference_report(found: Difference) -> bytes:
    """report.html, from nothing but the other files."""
    summary, after = found.summary, found.summary["after"]
    kind, noun = words.kind_of(summary), words.requests_noun(summary)
    when = "one day" if after.get("simulated") else after["date"]
    when = counted(summary["days"], "day") if summary["days"] else when
    aside = (
        "A request is lost if it was served before and is not after, and gained the other way "
        "round. Times are compared only for those served in both, since leaving out the lost would "
        "make trips look quicker."
    )
    aside += f" The requests are {kind}: nobody counted these riders." * bool(kind)
    basis = {
        f"{capital(side)}{f': {label.lower()}' * bool(label)}": text
        for side in SIDES
        for label, text in [("", summary[side]["name"]), *describe_setting(summary[side])]
        if summary[side]["vehicles"] or label not in ("Forecast", "Fleet", "Planner")
    }
    page = Page(
        "Who gains and who loses",
        f"The same {noun}s before and after a change, on {when} from {wording.window(after)}",
        [Takeaway(words.opening(summary), _headlines(summary), words.margins_note(summary))],
        aside,
        [*_assumptions(summary)],
        summary["warnings"],
        [_places(found), *_groups(summary), *_jobs(summary), _outcomes(summary)],
        [*_charts(found)],
        basis | ({"Population": summary["population"]} if summary["population"] else {}),
        changes=_map_data(found),
    )
    return render(page)


def stored_report(folder: Path) -> bytes:
    """From the files in a folder, which anyone may have edited."""
    found = read_difference(folder)
    try:
        return difference_report(found)
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as error:
        raise damaged_difference(folder) from error


def _signed(figures: _Figures, name: str, form: Any = "{:.1f}".format) -> str:
    if figures.get(name) is None:
        return "none"
    size = with_margin({"intervals": {}, **figures}, name, form)
    return ("" if size == form(0) else "+" if figures[name] > 0 else _MINUS) + size


def _headlines(summary: _Figures) -> dict[str, str]:
    """Their margins are in the sentences, which have the room."""
    noun, means = words.requests_noun(summary), {**summary, "intervals": {}}
    shown = {f"{noun}s {name}": number(summary[name]) for name in ("gained", "lost")}
    if summary["both"]:
        trip = f"{words.kind_of(summary)} trip".strip()
        label = f"change in the average {trip}"
        shown[label] = f"{_signed(means, 'mean_trip_change_min')} min"
    if words.is_costed(summary):
        shown["change in cost"] = _signed(means, "cost_change", words.prices_of(summary).cost)
    if summary["jobs"]:
        jobs = summary["jobs"] | {"intervals": {}}
        shown["change in the jobs within reach"] = _signed(jobs, "jobs_change", "{:,.0f}".format)
    return shown


def _assumptions(summary: _Figures) -> Iterator[Assumption]:
    was, now = (assumptions(summary[side]) for side in SIDES)
    yield Assumption(
        "The same demand", "Nobody travels more, less or elsewhere because of the change.", False
    )
    if summary["synthetic"] and summary["routes_withdrawn"]:
        yield Assumption(
            "The number of trips",
            "Withdrawing a route saves the same however many ride it, but the rest depends on how "
            "many trips were made up. If the city has more, then more riders gain and lose, and "
            "any flexible buses are fuller.",
        )
    if not summary["days"]:
        yield Assumption("One day", "Small gains and losses may be chance.", False)
    for each in dict.fromkeys([*now, *was]):
        when = ", after" if each not in was else ", before" if each not in now else ""
        yield each._replace(heading=each.heading + when)


def _outcomes(summary: _Figures) -> Section:
    asked, noun = summary["requests"] or 1, words.requests_noun(summary)
    rows = [
        [label, with_margin(summary, name), percent(summary[name] / asked)]
        for name, label in _OUTCOMES.items()
    ]
    text = [
        f"Routes {of}: {wording.joined(summary[f'routes_{of}'])}."
        for of in ("withdrawn", "added")
        if summary[f"routes_{of}"]
    ]
    if summary["both"]:
        text.append(
            "For those served in both, the average trip takes {mean_trip_before_min:.1f} minutes "
            "before and {mean_trip_after_min:.1f} after, with the wait.".format_map(summary)
        )
    return Section(f"All the {noun}s", text, [["Outcome", capital(f"{noun}s"), "Share"], *rows])


def _places(found: Difference) -> Section:
    summary, noun = found.summary, words.requests_noun(found.summary)
    changed = found.places.filter(pl.sum_horizontal("gained", "lost", "faster", "slower") > 0)
    worst = changed.head(_LISTED * 2 // 3)
    best = changed[len(worst) :].sort("gained", descending=True, maintain_order=True)
    listed = pl.concat([worst, best]).head(_LISTED)
    text = (
        f"Each {noun} counts where its rider lives or, if that is not known, where it starts. The "
        f"places are {summary['places']}."
    )
    text += " Counts are for the average day." * bool(summary["days"])
    if len(listed) < len(changed):
        text += (
            f" Of the {len(changed):,} in which anything changes, the table has those that lose "
            "most and those that gain most, and places.csv has all."
        )
    counts = ("requests", "lost", "gained")
    rows = [
        [row["place"], *(number(row[of]) for of in counts), _signed(row, "mean_trip_change_min")]
        for row in listed.iter_rows(named=True)
    ]
    header = ["Place", capital(f"{noun}s"), "Lost", "Gained", "Change in a trip, min"]
    table = [header, *rows] if rows else []
    return Section("Where they gain and lose", [text], table, "changes.html")


def _groups(summary: _Figures) -> Iterator[Section]:
    if not summary["groups"]:
        return

    def row(label: str, group: _Figures) -> list[str]:
        asked = group["requests"] or 1
        was, now = (percent(group[f"served_{side}"] / asked) for side in SIDES)
        cells = [label, number(group["requests"]), was, now]
        cells += [with_margin(group, "lost"), with_margin(group, "gained")]
        cells.append(_signed(group, "mean_trip_change_min"))
        return cells + [_signed(group, "jobs_change", "{:,.0f}".format)] * bool(summary["jobs"])

    header = ["Group", capital(f"{words.requests_noun(summary)}s"), "Served before", "Served after"]
    header += ["Lost", "Gained", "Change in a trip, min"]
    header += ["Change in jobs within reach"] * bool(summary["jobs"])
    rows = [
        row(*each)
        for name, group in summary["groups"].items()
        for each in ((name, group), (f"Everyone but {name}", group["others"]))
    ]
    caveat = (
        "This goes by where people live, and not by who they are. Each rider counts towards a "
        "group by its share of the residents there, so counts need not be whole. If a group rides "
        "more than its neighbours do, its losses are larger than they look here."
    )
    caveat += " Among several groups, one may stand out by chance." * (len(summary["groups"]) > 1)
    yield Section(
        "How each group fares", [*words.group_sentences(summary), caveat], [header, *rows]
    )


def _jobs(summary: _Figures) -> Iterator[Section]:
    if not (jobs := summary["jobs"]):
        return
    times = [wording.wall_time(summary["after"], at_s) for at_s in jobs["departures_s"]]
    found = (
        f"{words.jobs_sentence(summary)} The area has {counted(jobs['jobs'], 'job')} and "
        f"{counted(jobs['residents'], 'resident')}. Reach grows by {FELT_SHARE:.0%} or more "
        f"for {jobs['residents_gaining']:,} of them, and shrinks as much for "
        f"{jobs['residents_losing']:,}."
    )
    how = (
        "A job is within reach if a request from the middle of one cell to the middle of the job's "
        "would be served, given a free seat, or needs no vehicle. The figures are the average of "
        f"{len(times)} times from {times[0]} to {times[-1]}."
    )
    if any(summary[side]["vehicles"] for side in SIDES):
        kind = words.requests_noun(summary)
        how += (
            f" Flexible buses count as they ran for the day's {kind}s. They might have been sent "
            "to fetch someone else who asked, so their reach is understated."
        )
    if jobs["square_m"]:
        how += f" There are so many cells that squares of {jobs['square_m']:,} m stand for them."
    if away := jobs["residents_elsewhere"]:
        how += (
            f" Cells far from every stop and rider are left out, with {counted(away, 'resident')}."
        )
    yield Section("Jobs within reach", [found.strip(), how], (), "jobs.html")


def _charts(found: Difference) -> Iterator[Chart]:
    summary, riders = found.summary, found.riders
    noun = capital(f"{words.requests_noun(summary)}s") + " in all days" * bool(summary["days"])
    change = riders["trip_change_min"].drop_nulls().to_numpy()
    if change.any():
        bands = [f"{low} to {high}" for low, high in pairwise(_BANDS_MIN)]
        bands.append(f"over {_BANDS_MIN[-1]}")
        faster, slower = (
            np.bincount(np.searchsorted(_BANDS_MIN, of), minlength=len(bands) + 1)[1:]
            for of in (-change, change)
        )
        bars = [
            Series("Faster", [f"{band} min faster" for band in bands][::-1], faster[::-1]),
            Series("Slower", [f"{band} min slower" for band in bands], slower),
        ]
        yield Chart("How much trips change", "across", "Change", noun, bars, counts=True)
    lost = riders.filter(outcome="lost").select(route=pl.col("routes_before").str.split(" + "))
    routes = lost.select(pl.col("route").list.unique().explode().drop_nulls())
    if len(routes):
        most = routes.group_by("route").len().sort(-pl.col("len").cast(int), "route").head(_LISTED)
        gone = summary["routes_withdrawn"]
        labels = [f"Route {name}{', withdrawn' * (name in gone)}" for name in most["route"]]
        bar = Series("", labels, most["len"])
        yield Chart("The routes that the lost used to ride", "across", "Route", noun, [bar], True)


def _map_data(found: Difference) -> dict[str, Any]:
    """As map.js takes a day. Places are the fleet's stops, then the riders' places, then cells."""

    def of_layer(*layers: str) -> list[tuple[dict[str, Any], Any]]:
        features = (each for each in found.map["features"] if each["properties"]["layer"] in layers)
        return [(each["properties"], each["geometry"]["coordinates"]) for each in features]

    def lines(layer: str) -> list[list[Any]]:
        return [[about["route"], [*map(_path, parts)]] for about, parts in of_layer(layer)]

    stops, jobs = [at for _, at in of_layer("stop")], found.jobs
    rings = {about["cell"]: [_path(part[0]) for part in parts] for about, parts in of_layer("cell")}
    points = [table["lon", "lat"].rows() for table in (found.places, jobs) if table is not None]
    counts = pl.col("gained", "lost", "faster", "slower", "requests").cast(float)
    cells = [] if jobs is None else jobs.select("cell", pl.col("^jobs_.*$")).to_dicts()
    return {
        "stops": len(stops),
        "places": {"at": [*stops, *(at for rows in points for at in rows)]},
        "outlines": [],
        "roads": [
            [about["layer"] != "road", _path(at)] for about, at in of_layer("road", "major road")
        ],
        "drives": {},
        "lines": lines("route"),
        "withdrawn": lines("withdrawn route"),
        "noun": words.requests_noun(found.summary),
        "homes": found.places.select("place", counts).to_dicts(),
        "cells": [row | {"rings": rings.get(row["cell"], [])} for row in cells],
    }
