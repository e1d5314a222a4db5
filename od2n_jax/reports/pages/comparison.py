"""The report of a comparison."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from od2n_jax.inputs.reading import counted
from od2n_jax.reports.pages.page import Chart, Page, Section, Series, Takeaway, render
from od2n_jax.reports.text import wording
from od2n_jax.reports.text.assumptions import Assumption, assumptions
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.study_tables import (
    LATE_AND_STRANDED,
    WEIGHTED_TRIP,
    measures,
    winner_first,
)
from od2n_jax.reports.text.wording import capital, joined, minutes, percent

_Row = dict[str, Any]
_LINES_ALONE, _BLIND = "fixed-lines", "blind"
_SERVICES = {
    "mcts": "flexible buses",
    "assignment": "shared taxis matched in batches",
    "ridepy": "shared taxis matched one by one",
    "ortools": "shared taxis planned the day before",
    "taxi": "ordinary taxis",
    "random": "buses driving at random",
    _LINES_ALONE: "the fixed lines alone",
    _BLIND: "flexible buses planned in isolation",
}
_LEADS = {"mean_trip_min": "have the shortest trips", "cost_per_rider": "cost the least a rider"}
_NEW_LINES = re.compile(r"static-(\d+)x(\d+)")
_SAME_MISHAPS = (
    "Every service meets the same disruptions, and learns of each when it happens. Taxis, shared "
    "or not, are sent afresh, and buses on new lines drive on."
)
_EXPLAINED = {
    "flexible": "Flexible buses have no set lines: their timetable is planned as requests come in.",
    "isolation": "Planned in isolation, they take no account of the other ways to travel, "
    "though riders still use those.",
    "alone": "The fixed lines alone are today's timetable, with no bus added.",
    "new line": "New lines are designed for this demand, and driven there and back all day.",
    "shared": "Shared taxis fetch riders on demand, several at a time, with no changes.",
    "ordinary": "An ordinary taxi carries one request at a time.",
}


def comparison_report(table: pl.DataFrame, about: dict[str, Any]) -> bytes:
    """From the rows of comparison.csv, and the content of comparison.json."""
    if about["settings"].get("fixed_lines") and "window_cost" not in table:
        # An earlier release spread the fleet's cost over the riders of the fixed lines too.
        table = table.drop("cost_per_rider", strict=False)
    ran = table.filter(pl.col("service_rate").is_not_null())
    prices = Prices.of(about["settings"])
    rows, shown = ran.to_dicts(), measures(ran, prices.currency)
    names = [capital(_service(row)) for row in rows]
    charts = [
        Chart(m.title, "across", "Service", m.axis, [Series("", names, m.unit * ran[n].to_numpy())])
        for n, m in shown.items()
    ]
    cells = [
        [name, f"{row['fleet']:,}", *(m.cell(row[n]) for n, m in shown.items())]
        for name, row in zip(names, rows, strict=True)
    ]
    header = ["Service", "Vehicles", *(measure.title for measure in shown.values())]
    basis = {"Requests": about["data"], "Forecast": about["demand"], "Rule": about["rule"]}
    for row in table.iter_rows(named=True):
        basis[row["method"]] = "; ".join(filter(None, [capital(_service(row)), row["note"]]))
    one_day = Assumption("One day", "Small gaps between services may be chance.", False)
    page = Page(
        f"Ways to use {counted(about['vehicles'], 'vehicle')}, compared",
        wording.under_title(about),
        [_answer(table, about, prices)],
        "Every service gets the same requests, and is judged by the same limits on waiting and "
        "travelling.",
        [*assumptions(about), one_day],
        about.get("warnings", ()),
        [
            Section(
                "The services side by side",
                [*_remarks(table, about["settings"])],
                [header, *cells] if rows else (),
            )
        ],
        charts if rows else [],
        basis,
    )
    return render(page)


def _service(row: _Row) -> str:
    method = row["method"]
    if lines := _NEW_LINES.fullmatch(method):
        return f"buses on {counted(int(lines[1]), 'new line')}"
    return _SERVICES.get(method) or f"flexible buses with {wording.PLANS.get(method, method)}"


def _answer(table: pl.DataFrame, about: _Row, prices: Prices) -> Takeaway:
    """About the winner, whichever method the user put first."""
    if not (rows := winner_first(table)):
        return Takeaway(["None of the services could be run."], {})
    winner, *rest = rows
    beaten = [row for row in rest if row["service_rate"] < winner["service_rate"]]
    asked = counted(about["requests"], wording.kind_of_request(about))
    first = f"{capital(_service(winner))} serve {percent(winner['service_rate'])} of {asked}"
    if winner["fleet"]:
        first += f", with {counted(winner['fleet'], 'vehicle')}"
        first += " and the fixed lines" * bool(about["settings"].get("fixed_lines"))
    sentences = (
        f"{first}{_verdict(winner, rest)}.",
        wording.time_and_cost({"line_hours": about.get("line_hours")} | winner, prices),
        _against(table["method"][0], beaten),
    )
    figures = wording.headline_figures(winner, prices)
    return Takeaway([*filter(None, sentences)], figures, wording.running_on(about, winner))


def _verdict(winner: _Row, rest: list[_Row]) -> str:
    if not rest:
        return ""
    if not (tied := [row for row in rest if row["service_rate"] == winner["service_rate"]]):
        return f": the most of the {len(rest) + 1} services compared"
    quicker = tied[0]["mean_trip_min"] != winner["mean_trip_min"]
    names = joined([*map(_service, tied)])
    return f": no service serves more, and {names} serve as many" + " with longer trips" * quicker


def _against(subject: str, beaten: list[_Row]) -> str:
    """The runner-up, the method that the user put first, and today's lines."""
    clauses = []
    for row in beaten:
        if row is beaten[0] or row["method"] in (subject, _LINES_ALONE):
            best = ", the next best," * (len(beaten) > 1 and row is beaten[0])
            trip = row["mean_trip_min"]
            took = "" if trip is None else f" with an average trip of {minutes(trip)}"
            clauses.append(f"{_service(row)}{best} serve {percent(row['service_rate'])}{took}")
    return f"By comparison, {'; '.join(clauses)}." if clauses else ""


def _leaders(rows: list[_Row]) -> str:
    """Who leads on the other figures, since serving the most is not all that counts."""
    said = []
    for figure, words in _LEADS.items():
        values = [row for row in rows if row.get(figure)]
        if len(values) > 1:
            least = min(row[figure] for row in values)
            names = joined([_service(row) for row in values if row[figure] == least])
            said.append(f"{capital(names)} {words}.")
    return " ".join(said)


def _remarks(table: pl.DataFrame, settings: _Row) -> Iterator[str]:
    rows = table.to_dicts()
    names = " ".join(_service(row) for row in rows if row["service_rate"] is not None)
    yield " ".join(text for word, text in _EXPLAINED.items() if word in names)
    if settings.get("fixed_lines"):
        taxis = " Taxis take only the requests that those lines cannot serve." * ("taxis" in names)
        yield f"Every service runs beside the fixed lines, and counts their riders too.{taxis}"
    yield (
        f"{_leaders(rows)} Times count only the riders who are served, so a service that serves "
        "few can look quick."
    ).strip()
    if any(row.get("weighted_trip_min") for row in rows):
        yield WEIGHTED_TRIP
    if "late" in table:
        yield f"{_SAME_MISHAPS} {LATE_AND_STRANDED}"
    for row in rows:
        if row["service_rate"] is None:
            yield f"{capital(_service(row))} could not be run."
        elif needed := row["fleet_needed"]:
            taxis = counted(needed, "ordinary taxi")
            yield f"It would take {taxis} to serve as many requests as {_service(rows[0])} do."
