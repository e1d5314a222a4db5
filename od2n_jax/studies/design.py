"""A study's file: the settings that it holds fixed, those that it varies, and its days."""

import datetime
import itertools
import math
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.frames import is_frame
from od2n_jax.inputs.formats.text import Text
from od2n_jax.inputs.reading import Note, Reading, counted, quoted, say_nothing
from od2n_jax.outputs.costs import COSTING
from od2n_jax.outputs.statistics import NAME
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, parse_settings, suggestion, uses
from od2n_jax.scenario.settings.calls import whole_number
from od2n_jax.scenario.settings.search import ONLY_FOR, names_a_prior
from od2n_jax.studies.labels import labels_of, scenario_number

VARIABLE = tuple(name for name, field in Settings.model_fields.items() if uses(field).varies)
"""The other settings fix the stops and the days, which all scenarios share."""

PATHS = {name for name, field in Settings.model_fields.items() if "Path" in str(field.annotation)}
_MOST_RUNS = 1_000_000
_MOST_SCENARIOS = 10_000
_BYTES_PER_RUN = 13_000  # of memory for a day's summary, to say what a refused study would need


@dataclass(frozen=True)
class Design:
    """Scenarios are each that is `listed`, crossed with `vary`, whose last key changes fastest."""

    base: Mapping[str, Any]
    vary: Mapping[str, list[Any]]
    days: int | tuple[datetime.date, ...] | None = None  # None: every real date, or the usual count
    seed: int = 0  # of the first day; each day has the next
    listed: Sequence[Mapping[str, Any]] = ({},)  # settings of their own, and perhaps a NAME
    repeats: int = 1  # how often each day is planned, each time with another seed of the planner
    compared_with: int | str = 0  # the baseline's number or name

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        """Each scenario's values. Where the planner varies, each drops what only others take."""
        crossed = [
            dict(zip(self.vary, of, strict=True)) for of in itertools.product(*self.vary.values())
        ]
        rows = [{**self.base, **own, **varied} for own in self.listed for varied in crossed]
        unused = [
            {
                name
                for name, planners in ONLY_FOR.items()
                if row.get("planner", "mcts") not in planners
            }
            for row in rows
        ]
        for_none = set.intersection(*unused)
        kept: dict[Any, dict[str, Any]] = {}
        for number, (row, names) in enumerate(zip(rows, unused, strict=True)):
            dropped = (names - for_none) & row.keys() - self.listed[number // len(crossed)].keys()
            own = {name: value for name, value in row.items() if name not in dropped}
            same = number // len(crossed), *map(id, own.values())
            kept.setdefault(same if dropped & self.vary.keys() else number, own)
        return [*kept.values()]

    @cached_property
    def scenarios(self) -> list[Settings]:
        given = ({k: v for k, v in row.items() if k != NAME} for row in self._rows)
        return [parse_settings(own | {"seed": self.seed}) for own in given]

    @cached_property
    def varied(self) -> list[str]:
        """The settings in which scenarios may differ, after their NAME if they have one."""
        names = dict.fromkeys([*(name for own in self.listed for name in own), *self.vary])
        return sorted(names, key=NAME.__ne__)

    @cached_property
    def baseline(self) -> int:
        """The number of the scenario that the others are compared with."""
        return scenario_number(self.compared_with, len(self._rows), self.labels.get(NAME, ()))

    @cached_property
    def plans(self) -> list[int]:
        """A number for each scenario, which those that differ only in prices share."""
        columns = [self.labels[name] for name in self.varied if name not in (NAME, *COSTING)]
        numbers: dict[tuple[Any, ...], int] = {}
        rows = (tuple(column[at] for column in columns) for at in range(len(self._rows)))
        return [numbers.setdefault(row, len(numbers)) for row in rows]

    def under(self, settings: Mapping[str, Any]) -> "Design":
        """The same study with these settings in its base, checked."""
        for name in settings.keys() & self.varied:
            raise InputError(f"The study varies {name}, so it cannot also be given. Drop either.")
        design = replace(self, base={**self.base, **settings}, seed=settings.get("seed", self.seed))
        _ = design.scenarios, design.baseline
        return design

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """Each varied setting in each scenario: numbers, or else text throughout."""
        names = [str(row.get(NAME, number)) for number, row in enumerate(self._rows)]
        return {of: names if of == NAME else labels_of(of, self.scenarios) for of in self.varied}


def read_design(path: Path, note: Note = say_nothing) -> Design:
    """Read and check a study's TOML file. Its paths are taken from the file's own folder."""
    path = Path(path).expanduser()
    text = Text(sources(path)[0], Reading(note)).whole()
    try:
        design = _design(tomllib.loads(text), path.resolve().parent)
        _ = design.scenarios, design.baseline
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text, times and paths in straight quotes, and "
            "write paths with /."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return design


def design_of(tables: Mapping[str, Any]) -> Design:
    """Check a dictionary with the tables of a study's file."""

    def as_list(values: Any) -> Any:
        if is_frame(values):
            return values
        for method in ("tolist", "to_list"):
            values = getattr(values, method, lambda same=values: same)()
        return list(values) if isinstance(values, tuple | range) else values

    plain = {
        name: table.given() if isinstance(table, Settings) else table
        for name, table in tables.items()
    }
    for name in ("vary", "run"):
        if isinstance(plain.get(name), Mapping):
            plain[name] = {key: as_list(values) for key, values in plain[name].items()}
    try:
        return _design(plain, Path()).under({})
    except InputError as error:
        raise InputError(f"The study: {error}") from None


def _check_size(scenarios: int, days: int) -> None:
    if scenarios > _MOST_SCENARIOS or scenarios * days > _MOST_RUNS:
        raise InputError(
            f"it has {counted(scenarios, 'scenario')} and at least {scenarios * days:,} days in "
            f"all, and the limits are {_MOST_SCENARIOS:,} scenarios and {_MOST_RUNS:,} days. Their "
            f"figures would need about {scenarios * days * _BYTES_PER_RUN // 10**6:,} MB of memory "
            "or more. Split it into several studies."
        )


def _design(tables: dict[str, Any], folder: Path) -> Design:
    if not tables:
        raise InputError("it is empty. Give [base], [vary] or [run].")
    for name, table in tables.items():
        if not isinstance(table, Mapping) and not name.startswith("scenario"):
            raise InputError(f"{name} is outside the tables. Put it under [base], [vary] or [run].")
    _check_keys("there is no table", tables, ("base", "vary", "run", "scenarios"))
    listed = tables.get("scenarios", [{}])
    if not (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(of, Mapping) for of in listed)
    ):
        raise InputError("scenarios is a list of tables. Begin each with [[scenarios]].")
    base, vary, run = (tables.get(name, {}) for name in ("base", "vary", "run"))
    if "days" in base or "days" in vary:
        raise InputError("days belongs under [run].")
    _check_keys("[base] has no setting", base, Settings.model_fields)
    _check_keys("[vary] has no setting", vary, Settings.model_fields)
    _check_keys("[run] has no key", run, ("days", "seed", "repeats", "baseline"))
    if "out" in base:
        raise InputError("[base] takes no out. Give the folder as --out.")
    _check_variable("[vary]", vary)
    _check_listed(listed, vary)
    for name, values in vary.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"[vary] {name} needs a list of one value or more, in [ and ].")
    count = len(listed) * math.prod(map(len, vary.values()))
    days, repeats = _days(run.get("days")), run.get("repeats", 1)
    whole_number("[run] repeats", repeats)
    _check_size(count, repeats * (len(days) if isinstance(days, tuple) else days or 1))
    return Design(
        {name: _value(name, value, folder) for name, value in base.items()},
        {name: [_value(name, value, folder) for value in values] for name, values in vary.items()},
        days,
        _value("seed", run.get("seed", base.get("seed", 0)), folder),
        [{name: _value(name, value, folder) for name, value in own.items()} for own in listed],
        int(repeats),
        run.get("baseline", 0),
    )


def _check_variable(table: str, names: Iterable[str]) -> None:
    for name in names:
        if name not in VARIABLE:
            raise InputError(
                f"{table} cannot vary {name}, since all scenarios share their stops and days. It "
                f"can vary {', '.join(VARIABLE)}."
            )


def _check_listed(listed: Sequence[Mapping[str, Any]], vary: Mapping[str, Any]) -> None:
    names = [str(own[NAME]) for own in listed if NAME in own]
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"two scenarios are called {quoted(name)}. Give each its own name.")
    for own in listed:
        _check_keys("[[scenarios]] has no setting", own, (NAME, *Settings.model_fields))
        _check_variable("[[scenarios]]", own.keys() - {NAME})
        for name in own.keys() & vary.keys():
            raise InputError(f"{name} is in [vary] and in [[scenarios]]. Keep one of them.")


def _check_keys(complaint: str, table: Mapping[str, Any], known: Iterable[str]) -> None:
    for name in table:
        if name not in known:
            hint = suggestion(name, known) or " The manual's page on studies lists them."
            raise InputError(f"{complaint} called {quoted(name)}.{hint}")


def _value(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, bool) and name != "react":
        raise InputError(f'{name} cannot be {str(value).lower()}. For no limit, write "none".')
    if is_frame(value) or hasattr(value, "__array__") or callable(value):
        return value
    if name == "prior" and names_a_prior(value, folder):
        return value
    if name in ("surge", "closed_stops", "drop_routes", *PATHS) and value in ("none", {}):
        return None
    if name not in PATHS or (name, value) == ("stops", "from-trips"):
        return value
    if isinstance(value, list):
        return [_value(name, item, folder) for item in value]
    return folder / Path(value).expanduser() if isinstance(value, str) else value


def _days(days: Any) -> int | tuple[datetime.date, ...] | None:
    if isinstance(days, str) and days.isdecimal():
        days = int(days)
    if days is None or (type(days) is int and days > 0):
        return days
    if isinstance(days, list) and days:
        dates = (parse_settings({"date": str(date)}).date for date in days)
        return tuple(sorted(set(filter(None, dates))))
    raise InputError(
        f"[run] days is {quoted(days)}. Give a count of 1 or more, or a list of dates."
    )
