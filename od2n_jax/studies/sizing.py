"""The smallest fleet that reaches a service rate, and the cheapest."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.statistics import interval, summarise, varied_in
from od2n_jax.outputs.study_warnings import study_warnings
from od2n_jax.reports.text.prices import Prices, with_currency
from od2n_jax.reports.text.study_tables import format_results
from od2n_jax.runtime.console.terminal import PYTHON, SILENT, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.features import Door, admit
from od2n_jax.scenario.settings import Settings, given_settings, parse_settings
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.studies.commands import run_grid
from od2n_jax.studies.design import Design
from od2n_jax.studies.grid import Grid, Workers
from od2n_jax.studies.store import check_results, write_results

# Fleets that may be padded are, to a multiple of this, so that they compile once or twice.
_PADDING = 64

_Notice = float | None


class Rate(NamedTuple):
    """A fleet's mean service rate over some days, and the ends of its 95% interval."""

    mean: float
    low: float
    high: float


class Size(NamedTuple):
    """The smallest fleets whose mean, and whose interval's two ends, reach the target."""

    fleet: int
    perhaps: int  # the top of its interval does
    surely: int | None  # the bottom does; None if that takes more than the most allowed


class OutOfReachError(InputError):
    """The largest fleet allowed falls short of the target."""


@dataclass(frozen=True, repr=False, eq=False)
class FleetSize:
    """The smallest fleet whose mean service rate reaches a target or, at prices, the cheapest."""

    fleet: int
    low: int  # the 95% interval of the smallest size at this notice
    high: int | None  # None if it lies past the largest fleet allowed
    results: pl.DataFrame  # a row for each fleet tried on each day, as in a study's results.csv
    _words: str
    notice: float | None = None  # in minutes; None for the default
    cost: float | None = None  # the mean of a day, if there are prices

    @property
    def summary(self) -> pl.DataFrame:
        """A row for each fleet tried, as in a study's summary.csv."""
        return summarise(self.results, varied_in(self.results))

    @property
    def warnings(self) -> list[str]:
        return study_warnings(self.results)

    def __repr__(self) -> str:
        return format_results(self.results, varied_in(self.results), self._words)


@takes_settings
def size(
    settings: Settings | None = None,
    *,
    target: float = 0.95,
    days: int | None = None,
    max_fleet: int = 320,
    notices: Iterable[float] | None = None,
    out: File | None = None,
    **keywords: Unpack[Keywords],
) -> FleetSize:
    """Find the smallest fleet whose mean service rate over so many days reaches `target`.

    With prices it finds the cheapest, and with `notices`, in minutes, it also chooses among them.
    `fleet` is the first to try. With `out` it writes every fleet's figures, or resumes from them.

    Args:
        target: The share of requests to serve, from 0 to 1.
        days: How many days each fleet is tried on.
        max_fleet: The largest fleet to try.

    Returns:
        The `fleet`, its `notice` and its `cost` a day. `low` and `high` bound the smallest fleet,
        and `results` and `summary` are the frames of a study of the fleets that were tried.
    """
    whole_number("days", days, 100_000)
    whole_number("max_fleet", max_fleet, limits.MAX_VEHICLES)
    checked = given_settings(settings, keywords, out)
    return find_size(checked, target, days and int(days), int(max_fleet), PYTHON, notices)


def find_size(
    settings: Settings,
    target: float,
    days: int | None,
    max_fleet: int,
    voice: Voice,
    notices: Iterable[Any] | None = None,
) -> FleetSize:
    """Each fleet and notice that is tried is a study of one scenario, on the same days."""
    if not (isinstance(target, int | float) and 0 < target <= 1):
        shown = f"{target:g}" if isinstance(target, float) else repr(target)
        raise InputError(f"--target {shown}: give a share above 0 and up to 1, such as 0.95.")
    admit(Door.SIZE, settings)
    to_try, priced = _notices(settings, notices), Prices.of(dict(settings)).given
    folder = settings.out and settings.out.expanduser()
    if folder and not (folder / "fleets").is_dir() and any(folder.glob("*")):
        raise InputError(f"--out {folder} holds other files. Choose a new folder.")
    if folder:
        check_results(folder)

    sizes: dict[_Notice, Size] = {}
    base = {name: value for name, value in settings.given().items() if name != "out"}
    design = Design(base, {}, days, settings.seed)
    with on_device(settings.device, split_cpu=True, kernels=settings.kernels) as devices:
        trials, first = _Trials(design, target, folder, Workers(devices, voice)), settings.fleet
        for notice in to_try:
            try:
                found = smallest_fleet(partial(trials.rate, notice), target, first, max_fleet)
            except OutOfReachError as error:
                if notice is None:
                    raise
                if not sizes and notice == to_try[-1]:
                    raise InputError(f"No notice will do. At {notice:g} min, {error}") from error
                continue
            sizes[notice], first = found, found.fleet
            if settings.cost_per_km:
                climb_while_cheaper(partial(trials.mean, "cost", notice), found.fleet, max_fleet)

    def rank(trial: tuple[_Notice, int]) -> tuple[float, ...]:
        cost = trials.mean("cost", *trial) if priced else 0
        return cost, trial[1], trials.mean("vehicle_km", *trial), -(trial[0] or 0)

    enough = (each for each in trials.tried if trials.rate(*each).mean >= target)
    notice, fleet = best = min(enough, key=rank)
    results = pl.concat(
        [trials.tried[each].with_columns(scenario=n) for n, each in enumerate(trials.in_order())],
        how="diagonal_relaxed",
    )
    results.insert_column(results.columns.index("requests"), pl.lit(float(target)).alias("target"))
    if folder:
        write_results(folder, results, varied_in(results))
    one_day, share = results["day"].max() == 0, f"{100 * target:g}%"
    lines = [_smallest(sizes.get(n), n, share, max_fleet, one_day) for n in to_try]
    cost = trials.mean("cost", *best) if priced else None
    if priced or notice is not None:
        lines.append(_chosen(fleet, notice, cost, settings.currency or ""))
    chosen = settings.notice if notice is None else notice
    return FleetSize(fleet, *sizes[notice][1:], results, "\n".join(lines), chosen, cost)


@dataclass
class _Trials:
    """Fleets at notices. Each is run when it is first asked about."""

    design: Design
    target: float
    folder: Path | None
    workers: Workers
    tried: dict[tuple[_Notice, int], pl.DataFrame] = field(default_factory=dict)

    def in_order(self) -> list[tuple[_Notice, int]]:
        return sorted(self.tried, key=lambda trial: (trial[0] or 0, trial[1]))

    def rate(self, notice: _Notice, fleet: int) -> Rate:
        mean, half = interval(self._results(notice, fleet)["service_rate"].cast(float))
        half = 0 if math.isnan(half) else half
        return Rate(mean, mean - half, mean + half)

    def mean(self, figure: str, notice: _Notice, fleet: int) -> float:
        return float(self._results(notice, fleet)[figure].to_numpy().mean())

    def _results(self, notice: _Notice, fleet: int) -> pl.DataFrame:
        if (notice, fleet) not in self.tried:
            self.tried[notice, fleet] = self._run(notice, fleet)
        return self.tried[notice, fleet]

    def _run(self, notice: _Notice, fleet: int) -> pl.DataFrame:
        vary: dict[str, list[Any]] = {"fleet": [fleet]}
        name, label = str(fleet), f"Trying {fleet:,}"
        if notice is not None:
            vary["notice"] = [notice]
            name, label = f"{name}-notice-{notice:g}", f"{label} at {notice:g} min"
        note = (SILENT if self.tried else self.workers.voice).note
        grid = Grid(replace(self.design, vary=vary), note, -(-fleet // _PADDING) * _PADDING)
        own = self.folder and self.folder / "fleets" / name
        results = run_grid(grid, own, self.workers, label)
        too_far, asked = (results[of].to_numpy().sum() for of in ("unserved_too_far", "requests"))
        if (in_reach := 1 - too_far / max(1, asked)) < self.target:
            raise InputError(
                f"No fleet can serve {self.target:.1%}: only {in_reach:.1%} of the requests can "
                "be driven within --max-ride. Lower --target, or raise --max-ride."
            )
        return results


def _notices(settings: Settings, notices: Iterable[Any] | None) -> Sequence[_Notice]:
    """Checked, and the shortest first. None stands for the settings' own."""
    if isinstance(notices, str) or not isinstance(notices, Iterable | None):
        raise InputError(f"notices is {notices!r}. Give a list of minutes, such as [0, 30].")
    try:
        given = [] if notices is None else notices
        checked = [parse_settings({"notice": n, "max_ride": settings.max_ride}) for n in given]
    except InputError as error:
        raise InputError(str(error).replace("--notice", "--try-notice", 1)) from None
    if checked and settings.notice is not None:
        raise InputError("--notice and --try-notice each give the notice. Keep one of them.")
    return [*sorted({each.notice_s / 60 for each in checked})] or [None]


def _smallest(found: Size | None, notice: _Notice, share: str, most: int, one_day: bool) -> str:
    at = "" if notice is None else f" at a notice of {notice:g} min"
    if found is None:
        return f"No fleet of up to {most:,} serves {share} on average{at}."
    doubt = f"95% interval: {found.perhaps} to {found.surely or f'over {most}'}"
    doubt = "one day gives no interval" if one_day else doubt
    return f"Smallest fleet that serves {share} on average{at}: {found.fleet} ({doubt})."


def _chosen(fleet: int, notice: _Notice, cost: float | None, currency: str) -> str:
    service = counted(fleet, "vehicle")
    service += "" if notice is None else f" at a notice of {notice:g} min"
    if cost is None:
        return f"Fewest vehicles, and then fewest kilometres: {service}."
    amount = with_currency(f"{cost:,.2f}", currency)
    return f"Cheapest that was tried and reaches the target: {service}, for {amount} a day."


def smallest_fleet(rate_of: Callable[[int], Rate], target: float, first: int, most: int) -> Size:
    """Bisect, taking more vehicles to serve no fewer riders. Each fleet is run at most once."""
    tried: dict[int, Rate] = {}

    def least(end: str) -> int | None:
        while True:
            enough = min((n for n, r in tried.items() if getattr(r, end) >= target), default=None)
            short = max((n for n in tried if enough is None or n < enough), default=0)
            if enough == short + 1 or (enough is None and short == most):
                return enough
            fleet = (short + enough) // 2 if enough else min(2 * short or first, most)
            tried[fleet] = rate_of(fleet)

    fleet = least("mean")
    if fleet is None:
        raise OutOfReachError(
            f"{counted(most, 'vehicle serves', 'vehicles serve')} {tried[most].mean:.1%}, short of "
            f"{target:.1%}. Raise --max-fleet, lower --target, or loosen the rule."
        )
    surely = least("low")
    # Seeds can make a larger fleet serve fewer, so the later searches may have found a smaller one.
    perhaps = least("high") or fleet
    return Size(least("mean") or fleet, perhaps, surely)


def climb_while_cheaper(cost_of: Callable[[int], float], fleet: int, most: int) -> None:
    """Try one more vehicle for as long as that lowers the cost, as it can by saving kilometres."""
    while fleet < most and cost_of(fleet + 1) < cost_of(fleet):
        fleet += 1
