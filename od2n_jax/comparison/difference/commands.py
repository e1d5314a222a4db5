"""Two runs, or two scenarios of a study, from their folders to the report of the difference."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from od2n_jax.comparison.difference import changes, figures, places
from od2n_jax.comparison.difference.jobs import AreaCells, cells_of, departures_s, jobs_in_reach
from od2n_jax.comparison.difference.matching import LEFT_OUT, paired_riders
from od2n_jax.comparison.difference.sides import HeldRun, RoutedDay, Side, open_side
from od2n_jax.inputs.formats.columns import parse_overrides
from od2n_jax.inputs.formats.frames import Frame, Given, is_frame
from od2n_jax.inputs.people.population import Population, read_population
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.outputs.names import REPORT
from od2n_jax.outputs.store import difference
from od2n_jax.outputs.store.difference import DIFFERENCE, SIDES, Difference
from od2n_jax.reports.pages.difference import difference_report
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import check_replaceable, replace_files
from od2n_jax.scenario.settings import Settings, parse_settings
from od2n_jax.scenario.settings.keywords import File

_Compared = HeldRun | str | os.PathLike[str]
_COSTS = ("cost_change", "cost_before", "cost_after")
_JOBS = ("jobs_before", "jobs_after", "jobs_change")


def diff(
    before: _Compared,
    after: _Compared,
    *,
    population: Any = None,
    out: File | None = None,
    population_crs: str | None = None,
    columns: Mapping[str, str] | Sequence[str] = (),
    encoding: str | None = None,
) -> Difference:
    """Say who gains and who loses between two runs on the same requests.

    Args:
        before: A `Run`, a run's folder, or a scenario of a study's folder, as in "runs/study:0".
        after: Likewise.
        population: A file or a data frame of cells. It adds neighbourhoods, groups and jobs.
        out: The folder for the files of `od2n diff`. Without it, nothing is written.
        population_crs: The coordinate system of the population, if it states none.
        columns: Which of the population's columns has a role, as in {"jobs": "C000"}.
        encoding: Of the population's file.

    Returns:
        The content of diff.json as `summary`, and the tables `riders`, `places` and `jobs`.
    """
    folder = None if out is None else Path(out).expanduser()
    if not (
        population is None or is_frame(population) or isinstance(population, str | os.PathLike)
    ):
        raise InputError(
            f"population is a {type(population).__name__}. Give a file or a data frame."
        )
    source = (
        Frame.of("population", population)
        if is_frame(population)
        else population and Path(population)
    )
    settings = parse_settings({"columns": columns, "encoding": encoding})
    asked = PopulationFile(source, population_crs, settings)
    return run_diff(before, after, asked, folder, PYTHON)


class PopulationFile(NamedTuple):
    """What the user says of the population."""

    source: Given | None
    crs: str | None
    settings: Settings  # for its columns and its encoding

    def read(self, voice: Voice) -> tuple[Population | None, list[str]]:
        """The cells, if any are given, and the warnings about them."""
        columns, encoding = self.settings.columns, self.settings.encoding
        if self.source is None:
            if self.crs or columns or encoding:
                raise InputError(
                    "--population-crs, --columns and --encoding say how to read a population. Give "
                    "--population FILE, or leave them out."
                )
            return None, []
        reading = Reading(voice.note, parse_overrides(columns), encoding)
        population = read_population(self.source, reading, self.crs)
        return population, [caution.text for caution in reading.cautions]


def run_diff(
    before: _Compared, after: _Compared, asked: PopulationFile, folder: Path | None, voice: Voice
) -> Difference:
    """Also writes the folder, if one is given."""
    if folder is not None:
        files = [
            name for name in difference.FILES if asked.source is not None or name != difference.JOBS
        ]
        check_replaceable(DIFFERENCE, folder, dict.fromkeys(files))
    sides = open_side(before, "before"), open_side(after, "after")
    if sides[0].numbers != sides[1].numbers:
        raise InputError(
            f"{sides[0].name} and {sides[1].name} are not on the same days. Give two runs, or two "
            "scenarios of one study."
        )
    tally = _DayPairs(*asked.read(voice), voice)
    numbers = sides[0].numbers or [{}]
    with voice.progress("Planning the days again" if sides[0].numbers else "Comparing") as report:
        for turn, pair in enumerate(zip(sides[0].days, sides[1].days, strict=True)):
            tally.add(pair, numbers[turn])
            report((turn + 1) / len(numbers))
    found = tally.difference(sides)
    if folder is not None:
        page = {REPORT: difference_report(found)}
        replace_files(DIFFERENCE, folder, page | difference.difference_files(found))
    return found


class _DayPairs:
    """Takes the days in turn, and holds on to the runs of only the first."""

    def __init__(self, population: Population | None, warnings: list[str], voice: Voice) -> None:
        self._population, self._warnings, self._voice = population, warnings, voice
        self._first: Sequence[RoutedDay] = ()
        self._riders: list[pl.DataFrame] = []
        self._days: list[dict[str, Any]] = []
        self._cells: AreaCells | None = None
        self._reached: list[dict[str, np.ndarray]] = []
        self._counts_jobs = bool(population and population.jobs is not None)
        if population and not self._counts_jobs:
            warnings.append(
                f"{population.label} has no jobs, so those within reach are not counted. If it "
                "has a column of them, name it with --columns jobs=NAME."
            )

    def add(self, pair: Sequence[RoutedDay], number: Mapping[str, int]) -> None:
        self._first, turn = self._first or pair, len(self._days)
        riders, walking = paired_riders(*pair)
        if self._population:
            riders = riders.with_columns(cell=places.home_cells(self._population, riders))
        numbered = (pl.lit(value).alias(name) for name, value in number.items())
        self._riders.append(riders.select(*numbered, pl.all(), turn=turn))
        day = {"day": 0, **number, "turn": turn, "not_compared": walking}
        day["replanned"] = not all(each.as_stored for each in pair)
        self._days.append(day | self._costs(pair) | self._jobs(pair, riders))

    def _costs(self, pair: Sequence[RoutedDay]) -> dict[str, float | None]:
        try:
            was, now = map(changes.window_cost, pair)
        except InputError as error:
            self._warnings.append(
                "The costs are not compared. An earlier release did not store them for the window "
                f"alone, and they cannot be worked out now. {error}"
            )
            return dict.fromkeys(_COSTS)
        return dict(zip(_COSTS, (now - was, was, now), strict=True))

    def _jobs(self, pair: Sequence[RoutedDay], riders: pl.DataFrame) -> dict[str, float]:
        if not (self._population and self._counts_jobs):
            return {}
        try:
            sides = [day.travelling() for day in pair]
        except InputError as error:
            self._warnings.append(f"The jobs within reach are not counted. {error}")
            return {}
        homes = riders["home_lon", "home_lat"].to_numpy()
        self._cells = self._cells or cells_of(self._population, sides, homes)
        table, times_s = self._cells.table, departures_s([day.record.summary for day in pair])
        reached = {
            side: jobs_in_reach(own, day.record, table, times_s)
            for side, own, day in zip(SIDES, sides, pair, strict=True)
        }
        self._reached.append(reached | {"change": reached["after"] - reached["before"]})
        return figures.mean_jobs(table["residents"].to_numpy(), self._reached[-1])

    def difference(self, sides: Sequence[Side]) -> Difference:
        population, records = self._population, [day.record for day in self._first]
        riders, days = pl.concat(self._riders), pl.DataFrame(self._days)
        cell = riders["cell"].to_numpy() if population else None
        riders, places_are = places.with_places(riders, cell, population, records)
        was, now = summaries = [record.summary for record in records]
        reached = {
            name: np.mean([day[name] for day in self._reached], axis=0)
            for name in (self._reached or [{}])[0]
        }
        names = [*figures.tallies(), *_COSTS, "not_compared"]
        summary = {
            "format_version": difference.FORMAT_VERSION,
            **figures.over_days(figures.daily(riders, days), names),
            "days": days["day"].n_unique() if sides[0].numbers else None,
            "synthetic": any(each.get("synthetic") for each in summaries),
            "routes_withdrawn": changes.withdrawn_routes(*records),
            "routes_added": changes.withdrawn_routes(*records[::-1]),
            "unlike": changes.unlike_terms(was, now),
            "other_settings": changes.other_settings(was, now),
            "places": places_are,
            "population": population.label if population else None,
            "groups": {} if cell is None else dict(self._groups(riders, cell, days, reached)),
            "jobs": self._of_jobs(days, reached, summaries),
            "warnings": [*self._doubts(riders, days, summaries)],
            **{
                side: {"name": of.name} | {k: v for k, v in each.items() if k != "timings"}
                for side, of, each in zip(SIDES, sides, summaries, strict=True)
            },
        }
        jobs = self._cells and self._cells.table.with_columns(
            pl.Series(f"jobs_{name}", values).round(1) for name, values in reached.items()
        )
        by_place = figures.by_place(riders, len(days)).with_columns(synthetic=summary["synthetic"])
        riders = riders.drop("turn", "located", "home_stop", "cell", strict=False)
        riders = riders.with_columns(pl.col("^trip_.*$").round(4), synthetic=summary["synthetic"])
        drawn = changes.drawn_map(records, population, self._cells)
        return Difference(summary, riders, by_place, jobs, drawn)

    def _groups(
        self, riders: pl.DataFrame, cell: np.ndarray, days: pl.DataFrame, reached: dict[str, Any]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        assert self._population
        people = self._population.people
        for name, members in self._population.groups.items():
            own = np.minimum(members, people)
            share = np.where(cell == places.NO_CELL, np.nan, own[cell] / people[cell].clip(1e-9))
            found = figures.by_group(riders, share, days)
            for part, residents in ((found, own), (found["others"], people - own)):
                if cells := self._cells:
                    by_row = np.bincount(cells.row + 1, residents, len(cells.table) + 1)[1:]
                    means = figures.mean_jobs(by_row, reached)
                    part |= {key: figures.plain(mean) for key, mean in means.items()}
            yield name, found

    def _of_jobs(
        self, days: pl.DataFrame, reached: dict[str, Any], summaries: Sequence[dict[str, Any]]
    ) -> dict[str, Any] | None:
        if not (self._cells and self._population):
            return None
        table, change = self._cells.table, reached["change"]
        residents = table["residents"].to_numpy()
        felt = np.abs(change) >= np.maximum(0.5, difference.FELT_SHARE * reached["before"])
        counts = {
            "jobs": table["jobs"].sum(),
            "residents": residents.sum(),
            "residents_gaining": residents[felt & (change > 0)].sum(),
            "residents_losing": residents[felt & (change < 0)].sum(),
            "residents_elsewhere": self._population.people[self._cells.row < 0].sum(),
        }
        return (
            figures.over_days(days, _JOBS)
            | {name: round(float(count)) for name, count in counts.items()}
            | {"square_m": self._cells.square_m, "departures_s": departures_s(summaries)}
        )

    def _doubts(
        self, riders: pl.DataFrame, days: pl.DataFrame, summaries: Sequence[dict[str, Any]]
    ) -> Iterator[str]:
        if otherwise := days.filter("replanned")["day"].n_unique():
            yield (
                f"The study's own figures differ on {counted(otherwise, 'day')} from those of the "
                "days as they were planned again, which are the ones given here. An earlier "
                "release or another device made the study. Run it again to have the two agree."
            )
        for side in SIDES:
            if count := (riders[f"reason_{side}"] == LEFT_OUT).sum():
                yield (
                    f"The run {side} left out {counted(count, 'request')} of the other for want "
                    "of stops. Here each counts as unserved in that run."
                )
        if count := days["not_compared"].sum():
            yield (
                f"The comparison leaves out {counted(count, 'request')} that only one of the "
                "runs takes to be short enough to walk."
            )
        if self._population and (count := (riders["cell"] == places.NO_CELL).sum()):
            yield (
                f"{self._population.label} has no cell near the homes of {count:,} of the "
                f"{counted(len(riders), 'rider')}, who belong to no neighbourhood or group."
            )
        yield from dict.fromkeys(self._warnings)
        was, now = (summary.get("warnings", ()) for summary in summaries)
        for text in dict.fromkeys([*was, *now]):
            where = "the run before" if text not in now else "the run after"
            yield f"In {'both runs' if text in was and text in now else where}: {text}"
