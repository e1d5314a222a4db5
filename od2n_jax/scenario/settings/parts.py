"""Settings whose value may be a Python function, which results can store only by its name."""

from collections.abc import Callable, Iterable
from typing import Any

from pydantic import ValidationInfo, WrapValidator

_PREFIXES = {"planner": "policy:"}
_PREFIX = "python:"


class Part(str):
    """A user's function or network, under its name. One that was read from results has none."""

    function: Callable[..., Any] | None = None

    @property
    def label(self) -> str:
        """The name, with any plain arguments that a `partial` has been given."""
        given = [*map(_shown, getattr(self.function, "args", ()))]
        given += [f"{k}={_shown(v)}" for k, v in getattr(self.function, "keywords", {}).items()]
        return f"{self}({', '.join(given)})" if given else str(self)


def named_part(setting: str, function: Callable[..., Any], name: str | None = None) -> Part:
    """By default, under the function's own name."""
    inner = getattr(function, "func", function)
    own = inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)
    part = Part(name or _PREFIXES.get(setting, _PREFIX) + own.strip("<>"))
    part.function = function
    return part


def distinct_labels(parts: Iterable[Part]) -> list[str]:
    """Where different functions would share a label, the later ones get their place in the list."""
    owners: dict[str, Any] = {}
    labels: dict[int, str] = {}
    order = [(id(part.function), part) for part in parts]
    for identity, part in order:
        if identity not in labels:
            taken = owners.setdefault(part.label, identity) != identity
            labels[identity] = f"{part.label}-{len(labels) + 1}" if taken else part.label
    return [labels[identity] for identity, _ in order]


def _shown(value: Any) -> str:
    return repr(value) if isinstance(value, int | float | str | None) else "..."


def _part_or_usual(value: Any, as_usual: Any, info: ValidationInfo) -> Any:
    setting = info.field_name or ""
    if isinstance(value, str) and value.startswith(_PREFIXES.get(setting, _PREFIX)):
        return value if isinstance(value, Part) else Part(value)
    return named_part(setting, value) if callable(value) else as_usual(value)


OR_PART = WrapValidator(_part_or_usual)
"""Annotates a setting that also takes a function."""
