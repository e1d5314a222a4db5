"""What a study's results call its scenarios, and the values of their settings."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from od2n_jax.inputs.reading import listed
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.settings.parts import Part, distinct_labels
from od2n_jax.scenario.settings.search import ONLY_FOR


def labels_of(name: str, scenarios: Sequence[Settings]) -> list[Any]:
    """A setting in each scenario: numbers, or else text throughout."""
    values = [_resolved(name, scenario) for scenario in scenarios]
    if all(isinstance(value, int | float) for value in values):
        return values
    parts = iter(distinct_labels(value for value in values if isinstance(value, Part)))
    return [next(parts) if isinstance(value, Part) else _text(value) for value in values]


def scenario_number(given: Any, count: int, names: Sequence[str]) -> int:
    """Of the baseline, which is given by its number or by its name."""
    if isinstance(given, str) and given in names:
        return list(names).index(given)
    if isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < count:
        return int(given)
    named = f", or one of the names {listed([*dict.fromkeys(names)])}" if len(names) else ""
    raise InputError(f"baseline is {given!r}. Give a scenario from 0 to {count - 1}{named}.")


def _resolved(name: str, scenario: Settings) -> Any:
    """What a default stands for, where "none" would mislead."""
    if (value := getattr(scenario, name)) is not None:
        return value
    defaults = {
        "prior": "shipped" if scenario.planner in ONLY_FOR["prior"] else None,
        "futures": scenario.future_count,
        "simulations": "by effort",
        "forecast": scenario.forecast_kind,
        "notice": scenario.notice_s / 60,
        "over_futures": "mean",
    }
    return defaults.get(name)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return "+".join(map(str, value)) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
