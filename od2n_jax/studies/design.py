"""A study's file: the settings that it holds fixed, those that it varies, and its days."""

import datetime
import itertools
import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.frames import is_frame
from od2n_jax.inputs.formats.text import Text
from od2n_jax.inputs.reading import Note, Reading, counted, quoted, say_nothing
from od2n_jax.outputs.costs import PRICES
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, parse_settings, suggestion, uses

VARIABLE = tuple(name for name, field in Settings.model_fields.items() if uses(field).varies)
"""The other settings fix the stops and the days, which all scenarios share."""

PATHS = {name for name, field in Settings.model_fields.items() if "Path" in str(field.annotation)}
_MOST_RUNS = 1_000_000
_MOST_SCENARIOS = 10_000
_BYTES_PER_RUN = 13_000  # of memory for a day's summary, to say what a refused study would need


@dataclass(frozen=True)
class Design:
    """Scenarios are the crossing of `vary`, whose last key changes fastest."""

    base: Mapping[str, Any]
    vary: Mapping[str, list[Any]]
    days: int | tuple[datetime.date, ...] | None = None  # None: every real date, or the usual count
    seed: int = 0  # of the first day; each day has the next

    @cached_property
    def scenarios(self) -> list[Settings]:
        return [
            parse_settings(
                {**self.base, **dict(zip(self.vary, values, strict=True)), "seed": self.seed}
            )
            for values in itertools.product(*self.vary.values())
        ]

    @cached_property
    def plans(self) -> list[int]:
        """A number for each scenario, which those that differ only in prices share."""
        places = ([0] * len(v) if k in PRICES else range(len(v)) for k, v in self.vary.items())
        numbers: dict[tuple[int, ...], int] = {}
        return [numbers.setdefault(place, len(numbers)) for place in itertools.product(*places)]

    def under(self, settings: Mapping[str, Any]) -> "Design":
        """The same study with these settings in its base, checked."""
        for name in settings.keys() & self.vary.keys():
            raise InputError(f"The study varies {name}, so it cannot also be given. Drop either.")
        design = replace(self, base={**self.base, **settings}, seed=settings.get("seed", self.seed))
        _ = design.scenarios
        return design

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """Each varied setting in each scenario: numbers, or else text throughout."""
        labels = {}
        for name in self.vary:
            values = [getattr(scenario, name) for scenario in self.scenarios]
            numeric = all(isinstance(value, int | float) for value in values)
            labels[name] = values if numeric else [_label(value) for value in values]
        return labels


def read_design(path: Path, note: Note = say_nothing) -> Design:
    """Read and check a study's TOML file. Its paths are taken from the file's own folder."""
    path = Path(path).expanduser()
    text = Text(sources(path)[0], Reading(note)).whole()
    try:
        design = _design(tomllib.loads(text), path.resolve().parent)
        _ = design.scenarios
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
        if not isinstance(table, Mapping):
            raise InputError(f"{name} is outside the tables. Put it under [base], [vary] or [run].")
    _check_keys("there is no table", tables, ("base", "vary", "run"))
    base, vary, run = (tables.get(name, {}) for name in ("base", "vary", "run"))
    if "days" in base or "days" in vary:
        raise InputError("days belongs under [run].")
    _check_keys("[base] has no setting", base, Settings.model_fields)
    _check_keys("[vary] has no setting", vary, Settings.model_fields)
    _check_keys("[run] has no key", run, ("days", "seed"))
    if "out" in base:
        raise InputError("[base] takes no out. Give the folder as --out.")
    for name, values in vary.items():
        if name not in VARIABLE:
            raise InputError(
                f"[vary] cannot vary {name}, since all scenarios share their stops and days. It "
                f"can vary {', '.join(VARIABLE)}."
            )
        if not isinstance(values, list) or not values:
            raise InputError(f"[vary] {name} needs a list of one value or more, in [ and ].")
    count = math.prod(map(len, vary.values()))
    days = _days(run.get("days"))
    _check_size(count, len(days) if isinstance(days, tuple) else days or 1)
    return Design(
        {name: _value(name, value, folder) for name, value in base.items()},
        {name: [_value(name, value, folder) for value in values] for name, values in vary.items()},
        days,
        _value("seed", run.get("seed", base.get("seed", 0)), folder),
    )


def _check_keys(complaint: str, table: Mapping[str, Any], known: Iterable[str]) -> None:
    for name in table:
        if name not in known:
            hint = suggestion(name, known) or " The manual's page on studies lists them."
            raise InputError(f"{complaint} called {quoted(name)}.{hint}")


def _value(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, bool):
        raise InputError(f'{name} cannot be {str(value).lower()}. For no limit, write "none".')
    if is_frame(value):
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


def _label(value: Any) -> str:
    if isinstance(value, tuple):
        return "+".join(map(str, value)) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
