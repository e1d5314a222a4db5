"""A study's scenarios and days as instances of batches, and the batches run."""

import datetime
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from od2n_jax.inputs.reading import Note, counted, say_nothing
from od2n_jax.outputs.store.summary import make_summary, search_version
from od2n_jax.planners.base import Planner
from od2n_jax.runtime.console.terminal import SILENT, Voice, within
from od2n_jax.runtime.devices.choice import usable_cores, using
from od2n_jax.runtime.devices.crew import Crew, crew_of
from od2n_jax.runtime.devices.functions import user_functions
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import Scenario, real_dates, scenario_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.provenance import digest_in_folder
from od2n_jax.simulation.batch import batch_size, days_that_fit, measure_days
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import plan_days
from od2n_jax.simulation.programs import Padding
from od2n_jax.studies.design import PATHS, Design
from od2n_jax.studies.store import PRIOR_FOLDERS, Summaries

USUAL_DAYS = 16
_LARGEST_CREW = 32
_REQUESTS_FOR_A_CREW = 10_000  # Fewer are booked before other processes could start.
_SEED_STEP = 1_000_000  # between a day's repeats: no study has as many days


class Cell(NamedTuple):
    """One scenario on one day, both numbered from 0. Each repeat of a day has the next number."""

    scenario: int
    day: int


class Workers(NamedTuple):
    """What runs a grid's days."""

    devices: Sequence[Any]
    voice: Voice = SILENT
    batch: int | None = None  # the most days at once
    share: tuple[int, int] = (0, 1)  # this process's number, and the count of all


class Grid:
    """Every cell of a design. Making one reads and checks all the inputs."""

    def __init__(self, design: Design, note: Note = say_nothing, vehicles: int = 0) -> None:
        """Where it changes no result, fleets are padded to the largest, or to `vehicles`."""
        self.design = design
        self._city = City(design.scenarios[0], note)
        self._dates = self._choose_dates()
        if design.scenarios[0].seed + self.days > 2**32:
            raise InputError(
                f"The seed {design.seed} leaves no room for {counted(self.days, 'day')}. Lower it."
            )
        if self._city.requests and "demand_scale" in design.varied:
            note("On real dates, demand_scale changes the forecast and not the requests.")
        self._vehicles, self._fleets = vehicles, {each.fleet for each in design.scenarios}
        self._digests: list[tuple[str | None, ...]] = []
        self._searches: list[int] = []
        self._own: list[list[str]] = []  # the digests of each scenario's functions
        self._planners, self._most_requests = [], 0
        for index, settings in enumerate(design.scenarios):
            first = self.scenario(Cell(index, 0), say_nothing if index else note)
            self._planners.append(make_planner(settings, first.service, first.stops.ids))
            own = user_functions((self._planners[-1], first.service))
            self._own.append([function.digest for function in own])
            self._most_requests = max(self._most_requests, len(first.requests.time_s))
            self._digests.append(tuple(first.input_sha256.values()))
            self._searches.append(search_version(settings.planner, first.service.terms.reserves))

    @property
    def days(self) -> int:
        return len(self._dates)

    @property
    def cells(self) -> list[Cell]:
        """Day by day, so that a date's demand model is fitted once."""
        runs = range(self.days * self.design.repeats)
        return [Cell(index, day) for day in runs for index in range(len(self._planners))]

    @property
    def has_od_periods(self) -> bool:
        """Whether the demand is an OD table's, and differs through the day."""
        rates = self._city.trips_per_hour
        return rates is not None and not rates.all_day

    def plan_of(self, cell: Cell) -> tuple[int, int]:
        """The same for cells that differ only in prices, which are planned once."""
        return self.design.plans[cell.scenario], cell.day

    def by_an_earlier_search(self, summaries: Mapping[Cell, Mapping[str, Any]]) -> int:
        """How many of these stored days would be planned differently today."""
        return sum(
            summary["search_version"] != self._searches[scenario]
            for (scenario, _), summary in summaries.items()
        )

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, as JSON. It leaves out folders, so a study can move."""
        scenarios = [
            {
                name: [Path(path).name for path in np.ravel(value)] if name in PATHS else value
                for name, value in each.model_dump(mode="json", exclude_defaults=True).items()
            }
            for each in self.design.scenarios
        ]
        repeats, priors = self.design.repeats, (each.prior for each in self.design.scenarios)
        later = {
            PRIOR_FOLDERS: [*filter(None, map(digest_in_folder, dict.fromkeys(priors)))],
            "policies or parts": any(self._own) and self._own,
            "repeats": repeats > 1 and repeats,
        }
        return {
            "settings": scenarios,
            "days": [*map(str, self._dates)],
            "inputs": [*map(list, dict.fromkeys(self._digests))],
        } | {name: value for name, value in later.items() if value}

    def scenario(self, cell: Cell, note: Note = say_nothing) -> Scenario:
        """What `od2n evaluate` would load for the cell's settings, seed and date."""
        settings = self.design.scenarios[cell.scenario]
        day, repeat = divmod(cell.day, self.design.repeats)
        of_day: dict[str, Any] = {"seed": settings.seed + day, "date": self._dates[day]}
        if repeat:
            of_day["planner_seed"] = (settings.search_seed + day + repeat * _SEED_STEP) % 2**32
        return scenario_of(self._city.under(settings.model_copy(update=of_day), note))

    def run(
        self,
        cells: Iterable[Cell],
        workers: Workers,
        keep: Callable[[Summaries], None],
        label: str = "",
    ) -> None:
        """Plan the cells. Each batch is routed and given to `keep` while the next is planned.

        Cells of another shape compile anew and go at another pace, so each has its own progress.
        """
        alike, progress = self._alike(cells), workers.voice.progress
        parts = self.shapes(alike)
        worth_it = len(alike) * self._most_requests >= _REQUESTS_FOR_A_CREW
        size = min(usable_cores(), len(alike), _LARGEST_CREW) if worth_it else 1
        with crew_of(size) as crew, ThreadPoolExecutor(1) as behind:
            last: Future[None] = behind.submit(lambda: None)
            for number, group in enumerate(parts, 1):
                name = label + f", part {number} of {len(parts)}" * (len(parts) > 1)
                with progress(name) as report:
                    for measure in self._planned(group, alike, workers, crew, report):
                        last.result()
                        last = behind.submit(lambda measure: keep(measure()), measure)
            last.result()

    def _planned(
        self,
        group: Sequence[Cell],
        alike: dict[Cell, list[Cell]],
        workers: Workers,
        crew: Crew | None,
        report: Callable[[float], None],
    ) -> Iterator[Callable[[], Summaries]]:
        """For each batch, what is left for the host to do."""
        devices, padding = workers.devices, self.padding(group, workers.devices, workers.batch)
        # Another process may be unable to import a user's functions.
        desks = None if self._own[group[0].scenario] else crew
        first = 0
        while chosen := group[first : first + padding.days]:
            scenarios, days = zip(*map(self.load, chosen), strict=True)
            of_batch = within(report, first, len(chosen), len(group))
            played = plan_days(days, devices, padding, of_batch, desks)
            rows = max(padding.rows, *(len(day.timetable.vehicle) for day in played))
            padding = padding._replace(rows=rows, days=played[0].batch or padding.days)
            first += len(chosen)
            served = [
                {each: scenario if each == cell else self.scenario(each) for each in alike[cell]}
                for cell, scenario in zip(chosen, scenarios, strict=True)
            ]
            yield partial(_summaries, served, devices[0], days, played, devices, padding, crew)

    def shapes(self, cells: Iterable[Cell]) -> list[list[Cell]]:
        """The cells to plan, in groups that share a compilation.

        The largest fleet comes first. XLA keeps the memory that it takes from a GPU, in pieces
        which a smaller program can use again and a larger one cannot.
        """
        shapes: dict[Hashable, Hashable] = {}
        groups: dict[Hashable, list[Cell]] = defaultdict(list)
        for cell in self._alike(cells):
            # Shifts, closed streets and the steps of the traffic may differ by date.
            settings = self.design.scenarios[cell.scenario]
            by_date = settings.shifts or settings.traffic or settings.streets
            key = cell.scenario, self._dates[cell.day // self.design.repeats] if by_date else None
            if key not in shapes:
                shapes[key] = self.load(cell)[1].shape()
            groups[shapes[key]].append(cell)
        return sorted(groups.values(), key=lambda group: -self._fleet(self.largest(group)))

    def padding(self, group: Sequence[Cell], devices: Sequence[Any], batch: int | None) -> Padding:
        """The sizes of a group's batches."""
        padding = Padding(requests=max(Padding().requests, round(1.1 * self._most_requests)))
        if batch:
            return padding._replace(days=batch_size(len(group), batch, len(devices)))
        day = self.load(group[0])[1]
        return padding._replace(days=days_that_fit(day, len(group), devices, padding))

    def use_planner(self, planner: Planner) -> None:
        """Plan every scenario with this, in place of the one that its settings name."""
        self._planners = [planner] * len(self._planners)

    def largest(self, cells: Iterable[Cell]) -> Cell:
        """The first with most vehicles."""
        return max(cells, key=self._fleet)

    def _fleet(self, cell: Cell) -> int:
        return self.design.scenarios[cell.scenario].fleet

    def _alike(self, cells: Iterable[Cell]) -> dict[Cell, list[Cell]]:
        """Each cell to plan, with all the cells that its plan serves."""
        groups = defaultdict(list)
        for cell in cells:
            groups[self.plan_of(cell)].append(cell)
        return {group[0]: group for group in groups.values()}

    def load(self, cell: Cell) -> tuple[Scenario, Day]:
        """Its inputs, and the same as a batch takes them."""
        scenario, planner = self.scenario(cell), self._planners[cell.scenario]
        service, fleet = scenario.service, len(scenario.service.depots)
        # Parked vehicles slow a search, which over many days costs more than a compilation.
        pays = self.days * self.design.repeats <= USUAL_DAYS or not planner.round_s
        if fleet and pays and not service.terms.on_host:
            room = planner.room_for(fleet, max(self._vehicles, *self._fleets))
            shared = max((other for other in self._fleets if other <= room), default=fleet)
            service = service.padded(room if self._vehicles else shared)
        if wrong := scenario.disruptions:
            parked = np.arange(fleet, len(service.depots), dtype=np.int32)
            wrong = wrong._replace(vehicle_of=np.append(wrong.vehicle_of, parked))
        return scenario, scenario.day(planner)._replace(service=service, disruptions=wrong)

    def _choose_dates(self) -> Sequence[datetime.date | None]:
        settings, days = self._city.settings, self.design.days
        self._city.check_small_files()
        if isinstance(days, tuple):
            if not settings.requests:
                raise InputError(
                    "Days that are dates need a file of trips. Give requests in [base]."
                )
            if missing := set(days) - set(real_dates(self._city)):
                raise InputError(
                    f"There is no request in the window on {min(missing)}. Drop that day."
                )
            return days
        if not settings.requests:
            return [settings.date] * (days or USUAL_DAYS)
        dates = [settings.date] if settings.date else real_dates(self._city)
        if len(dates) < (days or 1):
            raise InputError(
                f"The requests cover the window on {counted(len(dates), 'date')}, which is too few "
                f"for {counted(days or 1, 'day')}. Ask for fewer, or leave the requests out to "
                "simulate days."
            )
        return dates[-(days or len(dates)) :]


def _summaries(served: Sequence[Mapping[Cell, Scenario]], device: Any, *batch: Any) -> Summaries:
    """Of the cells that each day of a batch serves. They name the device, which is a thread's."""
    with using(device):
        days = zip(served, measure_days(*batch), batch[1], strict=True)
        return {
            cell: make_summary(own[cell], figures) | {"plan_s": round(played.plan_s, 4)}
            for own, figures, played in days
            for cell in own
        }
