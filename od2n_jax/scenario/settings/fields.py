"""How a setting is declared, and the kinds of value that several share."""

import difflib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, ValidationInfo, WrapValidator
from pydantic.fields import FieldInfo

from od2n_jax.inputs.formats.frames import Frame, is_frame


class Subject(BaseModel):
    """The settings of one subject. Every field also takes the text that a user would type."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Uses(NamedTuple):
    """Where a setting goes, besides `od2n evaluate`."""

    value: str | None = None  # what the help calls its value, where its type does not say
    varies: bool = False  # a study may vary it, since it changes neither the stops nor the days
    fit: bool = False  # `od2n fit` takes it
    python: bool = False  # its value is a function, so it has no flag


def setting(*, default: Any, description: str, **more: Any) -> Any:
    """A field, with pydantic's bounds and its `Uses`. Then run scripts/write_flags.py."""
    own = {name: more.pop(name) for name in Uses._fields if name in more}
    return Field(default=default, description=description, json_schema_extra=own, **more)


def uses(field: FieldInfo) -> Uses:
    """What `setting` was told."""
    declared: Any = field.json_schema_extra
    return Uses(**declared)


def described(field: FieldInfo) -> str:
    """What the help and the manual say of a setting."""
    default = f"{field.default:g}" if isinstance(field.default, float) else field.default
    return f"{field.description}" + ("" if default in (None, ()) else f" Default: {default}.")


def value_name(field: FieldInfo) -> str:
    """What they call its value."""
    kind: Any = field.annotation
    while get_args(kind) and get_origin(kind) is not Literal:
        kind = get_args(kind)[0]
    usual = {Path: "FILE", int: "N", float: "X"}.get(kind, "TEXT")
    return uses(field).value or "|".join(get_args(kind)) or usual


def _frame_or_path(value: Any, as_path: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Frame):
        return value
    return Frame.of(info.field_name or "", value) if is_frame(value) else as_path(value)


def _array_or_usual(value: Any, as_usual: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Frame):
        return value
    is_array = isinstance(value, list) or (hasattr(value, "__array__") and not is_frame(value))
    return Frame.of_array(info.field_name or "", value) if is_array else as_usual(value)


AS_TEXT_IN_JSON = PlainSerializer(lambda value, info: str(value) if info.mode == "json" else value)

if TYPE_CHECKING:
    FileOrFrame = Path | Frame
    ArrayOrFile = Path | Frame
    ArrayOrTable = Path | Frame
else:
    FileOrFrame = Annotated[Path, WrapValidator(_frame_or_path), AS_TEXT_IN_JSON]
    ArrayOrFile = Annotated[Path, WrapValidator(_array_or_usual), AS_TEXT_IN_JSON]
    ArrayOrTable = Annotated[FileOrFrame, WrapValidator(_array_or_usual), AS_TEXT_IN_JSON]


def one_or_many(value: Any) -> Any:
    """A repeatable setting may be given one value."""
    if value is None:
        return ()
    return (value,) if isinstance(value, str | os.PathLike | Frame) or is_frame(value) else value


def as_names(value: Any) -> tuple[str, ...]:
    """One id or name, or several. In a study's file they may be numbers."""
    names = value if isinstance(value, list | tuple) else () if value is None else [value]
    return tuple(str(name).strip() for name in names)


def none_as_text(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


def flag(field: str) -> str:
    """The command line's name for a field."""
    return "--" + field.replace("_", "-")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, if one is near."""
    close = difflib.get_close_matches(name.lower().replace("-", "_"), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def clock_s(text: str) -> int:
    match = re.fullmatch(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?", text.strip())
    if not match:
        raise ValueError("write a time as HH:MM, as in 09:30")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
