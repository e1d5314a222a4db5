"""A finished run as Python callers hold it: arrays, frames, and a view for notebooks."""

import os
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs import names
from od2n_jax.outputs.store import run_tables
from od2n_jax.outputs.store.driven_tables import EVENT_COLUMNS
from od2n_jax.outputs.store.kinds import RUN
from od2n_jax.outputs.store.record import RunRecord, read_record
from od2n_jax.outputs.store.stored_run import read_files, reload_scenario
from od2n_jax.reports.pages.run import run_report
from od2n_jax.reports.text.tables import format_brief
from od2n_jax.routing.journeys import Journeys, Reservations
from od2n_jax.runtime.files.storage import replace_files
from od2n_jax.scenario.loading import Scenario
from od2n_jax.simulation.disrupted.record import UNPUBLISHED, Happened

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """A planned and routed day. Its frames have the user's ids, and its arrays have numbers.

    On a day that went wrong, `timetable` is what was published, and `journeys` ride on `driven`.
    """

    scenario: Scenario
    timetable: Timetable
    journeys: Journeys
    summary: dict[str, Any]  # the content of summary.json
    decided_s: np.ndarray | None = None  # when each row was published, unless one ride limit ahead
    _reservations: Reservations | None = None  # which callers read in `riders`
    _happened: Happened | None = None  # and these two in `driven` and the other frames
    _status: np.ndarray | None = None

    @property
    def riders(self) -> pl.DataFrame:
        """One row a request, as in riders.csv."""
        return self._frame(names.RIDERS)

    @property
    def legs(self) -> pl.DataFrame:
        """One row a rider's ride on one vehicle, as in legs.csv."""
        return self._frame(names.LEGS)

    @property
    def walks(self) -> pl.DataFrame:
        """One row a walk, as in walks.csv. It is empty if nobody may walk."""
        return self._record.walks

    @property
    def vehicles(self) -> pl.DataFrame:
        """One row a vehicle's leg or hold, as in timetable.csv, with the people `on_board`."""
        rows, loads = self._frame(names.TIMETABLE), self._record.loads
        if day := self._record.disrupted:
            own = day.published_row != UNPUBLISHED
            loads = np.bincount(day.published_row[own], loads[own], len(rows)).astype(int)
        return rows.with_columns(on_board=pl.Series(loads, dtype=pl.Int64))

    @property
    def driven(self) -> pl.DataFrame:
        """`vehicles` as they were driven, as in driven.csv. A calm day keeps to its timetable."""
        rows = self._frame(names.DRIVEN if self._record.disrupted else names.TIMETABLE)
        if not self._record.disrupted:
            rows = rows.with_columns(published_depart_s="depart_s")
        return rows.with_columns(on_board=pl.Series(self._record.loads, dtype=pl.Int64))

    @property
    def planned_legs(self) -> pl.DataFrame:
        """The first `legs` of those whose journey then changed, as in planned_legs.csv."""
        return self._frame(names.PLANNED_LEGS) if self._record.disrupted else self.legs.clear()

    @property
    def events(self) -> pl.DataFrame:
        """One row a report of what went wrong, as in events_reported.csv."""
        if not self._record.disrupted:
            return pl.DataFrame(schema=EVENT_COLUMNS)
        return self._frame(names.EVENTS)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files of `od2n evaluate`. An earlier run stays whole until this one is."""
        folder, inputs = Path(folder).expanduser(), names.inputs_of(self.summary)
        replace_files(RUN, folder, {names.REPORT: run_report(self._record)} | self._files, inputs)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Run":
        """The run in a folder. Only its `scenario` needs the inputs, and reads them when asked."""
        return _StoredRun(Path(folder).expanduser().absolute())

    def __repr__(self) -> str:
        return format_brief(self.summary)

    def _repr_html_(self) -> str:
        """The report, in a frame of its own, so that its styles and scripts stay inside."""
        return (
            f'<pre>{escape(repr(self))}</pre><iframe title="The report" sandbox="allow-scripts" '
            f'style="width:100%;height:64em;border:0" '
            f'srcdoc="{escape(run_report(self._record).decode())}"></iframe>'
        )

    def _frame(self, name: str) -> pl.DataFrame:
        fixed = name in (names.LEGS, names.PLANNED_LEGS) and names.LINES in self._files
        named = fixed or bool(self.summary.get("shifts_used"))
        return run_tables.read_frame(self._files[name], named)

    @cached_property
    def _files(self) -> dict[str, bytes]:
        day = self.scenario, self.timetable, self.journeys, self.summary
        known = self.decided_s, self._reservations, self._happened, self._status
        return run_tables.run_files(*day, *known)

    @cached_property
    def _record(self) -> RunRecord:
        return read_record(Path(), self._files)


class _StoredRun(Run):
    _folder: Path

    def __init__(self, folder: Path) -> None:
        record = read_record(folder)
        vars(self).update(_folder=folder, _record=record, _files=read_files(folder, record.summary))
        vars(self).update(timetable=record.timetable, journeys=record.journeys)
        vars(self).update(summary=record.summary, decided_s=record.decided_s)
        if day := record.disrupted:
            vars(self).update(timetable=day.published, decided_s=day.decided_s)

    @cached_property
    def scenario(self) -> Scenario:
        return reload_scenario(self._folder, self.summary)


def to_networkx(run: Run | str | os.PathLike[str]) -> "nx.MultiDiGraph":
    """The time-expanded graph of a run, or of the run in a folder.

    A node is a pair of a stop's id and a second. An edge is a leg, or a wait at a stop.
    """
    from od2n_jax.outputs.exports.graph import time_expanded_graph

    return time_expanded_graph(_record(run))


def to_geojson(run: Run | str | os.PathLike[str]) -> dict[str, Any]:
    """The routes and stops of a run, or of the run in a folder, as a FeatureCollection."""
    from od2n_jax.outputs.store.geojson import routes_geojson

    record = _record(run)
    return routes_geojson(record.stops, record.timetable, record.vehicle_ids, record.streets)


def _record(run: Run | str | os.PathLike[str]) -> RunRecord:
    return run._record if isinstance(run, Run) else read_record(Path(run).expanduser())
