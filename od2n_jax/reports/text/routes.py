"""What `od2n routes` prints: short rankings, and how far to trust them."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from od2n_jax.inputs.reading import counted, listed
from od2n_jax.reports.text.assumptions import line_assumptions
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.tables import format_columns, with_warnings
from od2n_jax.reports.text.wording import withdrawn
from od2n_jax.runtime.errors import printable

FEW_BOARDINGS = 20
"""Chance alone moves a smaller count by about half, or more."""

_SHOWN = 10
_WITHIN = 0.1  # of its kilometres, which a route may have outside the area and still be judged well
_MARKS = {"mostly_outside": "mostly outside", "few_boardings": "few boardings"}


def format_routes(table: pl.DataFrame, about: Mapping[str, Any]) -> str:
    """`about` is the run's summary, with the `reach_m` of the area that has demand."""
    prices = Prices.of(about["settings"]).of_lines
    effort = "cost" if prices.given else "hours"
    header = ["route", "trips", "hours", "km", *["cost"] * prices.given, "boardings"]
    header += [f"{effort} a boarding", "no other way", "outside", ""]

    def cells(row: dict[str, Any]) -> list[str]:
        each, outside = row[f"{effort}_per_boarding"], row["share_outside"]
        return [
            row["route"],
            *(f"{row[name]:,.1f}" for name in ("trips", "vehicle_hours", "vehicle_km")),
            *[f"{row['cost']:,.0f}"] * prices.given,
            f"{row['boardings']:,}",
            "-" if each is None else f"{each:,.2f}",
            f"{row['riders_without_alternative']:,}",
            "-" if outside is None else f"{outside:.0%}",
            ", ".join(words for name, words in _MARKS.items() if row[name]),
        ]

    needed = table.filter(pl.col("riders_without_alternative") > 0)
    ranked, partly = table.drop_nulls("rank_by_cost"), pl.col("share_outside") > _WITHIN
    dearest = f"Most {effort} a boarding"
    rankings = {dearest: ranked}
    if len(leaving := ranked.filter(partly)):
        rankings = {
            f"{dearest}, of the routes that stay within the area": ranked.remove(partly),
            f"{dearest}, of those that leave it and so have riders who are not counted": leaving,
        }
    rankings["Most riders with no other way"] = needed.sort("rank_by_need", maintain_order=True)
    opening = f"{counted(len(table), 'route')}, and the riders of {about['data']}."
    parts = [printable(f"{opening} {withdrawn(about)}".strip())]
    for title, rows in rankings.items():
        some = f", the first {_SHOWN} of {len(rows):,}" * (len(rows) > _SHOWN)
        shown = format_columns(header, [*map(cells, rows[:_SHOWN].to_dicts())])
        parts.append(f"{title}{some}:\n{shown}" if len(rows) else f"{title}: no route.")
    parts.append("\n".join(map(printable, remarks(table, about))))
    return with_warnings("\n\n".join(parts), about.get("warnings", ()))


def remarks(table: pl.DataFrame, about: Mapping[str, Any]) -> Iterator[str]:
    """What a reader must know before choosing routes from the table."""
    settings = about["settings"]
    if table["synthetic"].any():
        kind = "synthetic" if about.get("synthetic") else "simulated"
        yield (
            f"The trips are {kind}, so these boardings come from a model, and not from a count. "
            "With twice as many trips, each boarding would cost half as much."
        )
    if (share := settings["sample"]) < 1:
        yield f"The run keeps {100 * share:g}% of the demand, so each boarding seems too dear."
    if len(outside := table.filter("mostly_outside")["route"]):
        yield (
            f"Left out of the ranking by boarding: {counted(len(outside), 'route')} with most "
            f"kilometres outside the area that has demand, which reaches {about['reach_m']:,.0f} m "
            "from the ends of the requests. Whoever rides out there is not counted: "
            f"{listed(outside.to_list(), _SHOWN)}."
        )
    if few := int(table.drop_nulls("rank_by_cost")["few_boardings"].sum()):
        yield (
            f"Too few to rank with confidence: {counted(few, 'route has', 'routes have')} under "
            f"{FEW_BOARDINGS} boardings, a count that chance alone can move by half. Run more "
            "requests or a longer window before you choose among them."
        )
    fleet = " The fleet keeps this run's timetable, and only those riders take its seats."
    yield (
        "Riders have no other way if no journey is left within the limits once that route alone is "
        f"withdrawn.{fleet * bool(about['vehicles'])} Routes that are withdrawn together may "
        "strand more than their sum, so try them with od2n evaluate --drop-routes."
    )
    if not Prices.of(settings).of_lines.given:
        yield "No prices were given. See --line-cost-per-km and --line-cost-per-hour."
    yield from (each.text for each in line_assumptions(about, settings))
