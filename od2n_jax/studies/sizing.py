"""The smallest fleet that reaches a service rate, and the cheapest."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.statistics import NO_SHOWS, interval, summarise, varied_in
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

_TODAY = "today"
_ROUNDING = 1e-12  # of a mean of rates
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
    cost: float | None = None  # the fleet's mean for a whole day, if it has prices
    window_cost: float | None = None  # of the fleet and any fixed lines, within the window
    today_cost: float | None = None  # the same of today's lines, if they are the target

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
    target: float | Literal["today"] = 0.95,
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
        target: The share of requests to serve, from 0 to 1. "today" is as many as the fixed lines
            serve on the same days, with no route withdrawn and no fleet.
        days: How many days each fleet is tried on.
        max_fleet: The largest fleet to try.

    Returns:
        The `fleet`, which beside fixed lines may be 0, its `notice`, its `cost` a day, and the
        `window_cost` by which it was chosen, beside any `today_cost`. `low` and `high` bound the
        smallest fleet, and `results` and `summary` are the frames of a study of those tried.
    """
    whole_number("days", days, 100_000)
    whole_number("max_fleet", max_fleet, limits.MAX_VEHICLES)
    checked = given_settings(settings, keywords, out)
    return find_size(checked, target, days and int(days), int(max_fleet), PYTHON, notices)


def find_size(
    settings: Settings,
    target: float | str,
    days: int | None,
    max_fleet: int,
    voice: Voice,
    notices: Iterable[Any] | None = None,
) -> FleetSize:
    """Each fleet and notice that is tried is a study of one scenario, on the same days."""
    _check_target(target, settings)
    admit(Door.SIZE, settings)
    to_try, prices = _notices(settings, notices), Prices.of(dict(settings))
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
        share, lines = trials.share, bool(settings.fixed_lines)
        for notice in to_try:
            try:
                found = smallest_fleet(partial(trials.rate, notice), share, first, max_fleet, lines)
            except OutOfReachError as error:
                if notice is None or (not sizes and notice == to_try[-1]):
                    at = "" if notice is None else f"No notice will do. At {notice:g} min, "
                    beside = _beside_today(trials, (notice, max_fleet), prices)
                    raise OutOfReachError(f"{at}{error} {beside}".strip()) from None
                continue
            sizes[notice], first = found, found.fleet
            if settings.cost_per_km and found.fleet:
                climb_while_cheaper(partial(trials.cost, notice), found.fleet, max_fleet)

    def rank(trial: tuple[_Notice, int]) -> tuple[float, ...]:
        return trials.cost(*trial), trial[1], trials.mean("vehicle_km", *trial), -(trial[0] or 0)

    enough = (each for each in trials.tried if trials.rate(*each).mean >= share)
    notice, fleet = best = min(enough, key=rank)
    results = pl.concat(
        [trials.tried[each].with_columns(scenario=n) for n, each in enumerate(trials.in_order())],
        how="diagonal_relaxed",
    )
    results.insert_column(results.columns.index("requests"), pl.lit(share).alias("target"))
    if folder:
        write_results(folder, results, varied_in(results))
    goal = f"{100 * share:g}%" if trials.today is None else f"as many as today ({share:.1%})"
    words = [_smallest(sizes.get(n), n, goal, max_fleet, results["day"].max() == 0) for n in to_try]
    if prices.given or notice is not None:
        words.append(_chosen(trials, best, prices))
    words = [*filter(None, [*words, _beside_today(trials, best, prices)])]
    costs = (
        trials.mean("cost", *best) if prices.given else None,
        trials.mean("window_cost", *best) if prices.given and trials.whole else None,
        _mean(trials.today, "window_cost")
        if prices.all_terms and trials.today is not None
        else None,
    )
    chosen = settings.notice if notice is None else notice
    return FleetSize(fleet, *sizes[notice][1:], results, "\n".join(words), chosen, *costs)


def _check_target(target: Any, settings: Settings) -> None:
    if target != _TODAY and not (isinstance(target, int | float) and 0 < target <= 1):
        shown = f"{target:g}" if isinstance(target, float) else repr(target)
        raise InputError(
            f"--target {shown}: give a share above 0 and up to 1, such as 0.95, or {_TODAY}."
        )
    if target == _TODAY and not settings.fixed_lines:
        raise InputError(
            f"--target {_TODAY} is as many as today's lines serve. Give --fixed-lines, or a share."
        )


def _mean(results: pl.DataFrame, figure: str) -> float:
    return float(results[figure].to_numpy().mean())


@dataclass
class _Trials:
    """Fleets at notices. Each is run when it is first asked about."""

    design: Design
    target: float | str
    folder: Path | None
    workers: Workers
    tried: dict[tuple[_Notice, int], pl.DataFrame] = field(default_factory=dict)
    _begun: bool = False

    @cached_property
    def today(self) -> pl.DataFrame | None:
        """The days of the lines alone with nothing withdrawn, if they are the target."""
        if self.target != _TODAY:
            return None
        design = replace(self.design, base={**self.design.base, "drop_routes": ()})
        return self._days(replace(design, vary={"fleet": [0]}), _TODAY, "Running today's lines")

    @cached_property
    def share(self) -> float:
        """The target, as a mean service rate."""
        if self.today is None:
            return float(self.target)
        if not (rate := interval(self.today["service_rate"].cast(float))[0]) > 0:
            raise InputError(
                f"--target {_TODAY}: today's lines serve none of the requests. Check --walk and "
                "--fixed-lines-date, or give a share."
            )
        return rate - _ROUNDING

    @property
    def whole(self) -> bool:
        """Days that an earlier release planned have no figures of the window."""
        return all(
            "window_cost" in of and not of["window_cost"].has_nulls() for of in self.tried.values()
        )

    def in_order(self) -> list[tuple[_Notice, int]]:
        return sorted(self.tried, key=lambda trial: (trial[0] or 0, trial[1]))

    def rate(self, notice: _Notice, fleet: int) -> Rate:
        """Today's rate varies with the same days, so the doubt is that of the difference."""
        rates = self._results(notice, fleet)["service_rate"].cast(float)
        mean = interval(rates)[0]
        half = interval(rates if self.today is None else rates - self.today["service_rate"])[1]
        half = 0 if math.isnan(half) else half
        return Rate(mean, mean - half, mean + half)

    def mean(self, figure: str, notice: _Notice, fleet: int) -> float:
        return _mean(self._results(notice, fleet), figure)

    def cost(self, notice: _Notice, fleet: int) -> float:
        """By one measure for all that have been tried."""
        results = self._results(notice, fleet)
        return _mean(results, "window_cost" if self.whole else "cost")

    def _results(self, notice: _Notice, fleet: int) -> pl.DataFrame:
        if (notice, fleet) not in self.tried:
            self.tried[notice, fleet] = self._run(notice, fleet)
        return self.tried[notice, fleet]

    def _days(self, design: Design, name: str, label: str) -> pl.DataFrame:
        note, self._begun = (SILENT if self._begun else self.workers.voice).note, True
        grid = Grid(design, note, -(-design.vary["fleet"][0] // _PADDING) * _PADDING)
        return run_grid(grid, self.folder and self.folder / "fleets" / name, self.workers, label)

    def _run(self, notice: _Notice, fleet: int) -> pl.DataFrame:
        vary: dict[str, list[Any]] = {"fleet": [fleet]}
        name, label = str(fleet), f"Trying {fleet:,}"
        if notice is not None:
            vary["notice"] = [notice]
            name, label = f"{name}-notice-{notice:g}", f"{label} at {notice:g} min"
        results = self._days(replace(self.design, vary=vary), name, label)
        beyond = pl.sum_horizontal(pl.col("^unserved_(too_far|no_stop)$")) / pl.col("requests")
        in_reach = 1 - (results.select(beyond.drop_nans().mean()).item() or 0)
        if fleet and in_reach < self.share:
            stops = "have a stop within a walk and " * bool(self.design.base.get("fixed_lines"))
            goal = f"as many as today ({self.share:.1%})" if self.today is not None else None
            raise InputError(
                f"No fleet can serve {goal or f'{self.share:.1%}'}: only {in_reach:.1%} of the "
                f"requests {stops}can be driven within --max-ride. Lower --target, or raise "
                f"--max-ride{', or add --stops where riders are left' * bool(stops)}."
            )
        absent = interval(results.get_column(NO_SHOWS, default=0) / results["requests"])[0]
        if fleet and in_reach - absent < self.share:
            raise InputError(
                f"No fleet can serve {self.share:.1%}: at least {absent:.1%} of the requests are "
                "no-shows, which count as not served. Lower --target, or --no-shows."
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
    surely = f"over {most}" if found.surely is None else found.surely
    doubt = f"95% interval: {found.perhaps} to {surely}"
    doubt = "one day gives no interval" if one_day else doubt
    return f"Smallest fleet that serves {share} on average{at}: {found.fleet} ({doubt})."


def _chosen(trials: _Trials, trial: tuple[_Notice, int], prices: Prices) -> str:
    notice, fleet = trial
    service = counted(fleet, "vehicle")
    service += "" if notice is None else f" at a notice of {notice:g} min"
    if not prices.given:
        return f"Fewest vehicles, and then fewest kilometres: {service}."
    cost = with_currency(f"{trials.cost(*trial):,.2f}", prices.currency)
    cost += " a day within the window" if trials.whole else " a day"
    if trials.design.base.get("fixed_lines"):
        cost += ", with the fixed lines" if trials.whole else ", without the fixed lines"
    return f"Cheapest that was tried and reaches the target: {service}, for {cost}."


def _beside_today(trials: _Trials, trial: tuple[_Notice, int], prices: Prices) -> str:
    """In hours if the fleet has no price."""
    if trials.today is None or not trials.whole:
        return ""
    figures = ["window_cost"] if prices.given else ["window_hours", "line_hours"]
    after = sum(trials.mean(figure, *trial) for figure in figures)
    before = sum(_mean(trials.today, figure) for figure in figures)

    def amount(value: float) -> str:
        money = with_currency(f"{value:,.2f}", prices.currency)
        return money if prices.given else f"{value:,.1f} vehicle hours"

    change = f"{amount(abs(after - before))} {'more' if after > before else 'less'} than"
    return (
        f"With {counted(trial[1], 'vehicle')}, the service {'costs' if prices.given else 'takes'} "
        f"{amount(after)} within the window: {'the same as' if after == before else change} "
        f"today's {amount(before)}."
    )


def smallest_fleet(
    rate_of: Callable[[int], Rate], target: float, first: int, most: int, from_none: bool = False
) -> Size:
    """Bisect, taking more vehicles to serve no fewer riders. Each fleet is run at most once."""
    tried: dict[int, Rate] = {0: rate_of(0)} if from_none else {}

    def least(end: str) -> int | None:
        while True:
            enough = min((n for n, r in tried.items() if getattr(r, end) >= target), default=None)
            short = max((n for n in tried if enough is None or n < enough), default=0)
            if enough in (0, short + 1) or (enough is None and short == most):
                return enough
            fleet = (short + enough) // 2 if enough else min(2 * short or first or 1, most)
            tried[fleet] = rate_of(fleet)

    fleet = least("mean")
    if fleet is None:
        raise OutOfReachError(
            f"{counted(most, 'vehicle serves', 'vehicles serve')} {tried[most].mean:.1%}, short of "
            f"{target:.1%}. Raise --max-fleet, lower --target, or loosen the rule."
        )
    surely = least("low")
    # Seeds can make a larger fleet serve fewer, so the later searches may have found a smaller one.
    perhaps = least("high") or 0
    return Size(least("mean") or 0, perhaps, surely)


def climb_while_cheaper(cost_of: Callable[[int], float], fleet: int, most: int) -> None:
    """Try one more vehicle for as long as that lowers the cost, as it can by saving kilometres."""
    while fleet < most and cost_of(fleet + 1) < cost_of(fleet):
        fleet += 1
