"""A study's stored days whose inputs an earlier release read otherwise than this one does."""

from collections.abc import Iterator
from typing import Any

from od2n_jax.reports.text.wording import joined
from od2n_jax.studies.grid import Cell, Grid
from od2n_jax.studies.store import Summaries

_SINCE = "shifts_where"  # a setting that came with today's readings of the other flags


def read_otherwise(grid: Grid, summaries: Summaries) -> dict[Cell, str]:
    """A warning for each such day."""
    return {
        cell: f"An earlier release planned this, and read {joined(flags)} otherwise than this one "
        "does. For one reading throughout, give another --out."
        for cell in map(Cell._make, summaries)
        if (flags := [*_flags(grid, cell, summaries[cell])])
    }


def _flags(grid: Grid, cell: Cell, summary: dict[str, Any]) -> Iterator[str]:
    settings = grid.design.scenarios[cell.scenario]
    if settings.fixed_lines and "unserved_no_stop" not in summary:
        access = grid.scenario(cell).access
        if access and access.points is not None:
            yield "the trips beside --fixed-lines"
    if _SINCE in summary["settings"]:
        return
    if settings.streets:
        yield "--streets"
    if grid.has_od_periods:
        yield "--od-matrix"
    if settings.shifts:
        now = grid.scenario(cell)
        shifts = zip(
            now.vehicle_ids, now.service.fleet.start_s, now.service.fleet.end_s, strict=True
        )
        stored = summary.get("shifts_used") or ()
        if [*shifts] != [(each["vehicle_id"], each["start_s"], each["end_s"]) for each in stored]:
            yield "--shifts"
