"""The value of `--surge`."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from od2n_jax.inputs import limits
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.scenario.settings.fields import clock_s, suggestion

_SURGE = (
    "Give stops, start, end, and requests or factor, as in "
    "stops=161+162,start=10:00,end=10:30,requests=300"
)


class Surge(BaseModel):
    """Further requests from some stops for a while, of which the demand model knows nothing."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    stops: tuple[str, ...] = Field(min_length=1)
    start: str
    end: str
    requests: float | None = Field(default=None, gt=0, le=limits.MAX_REQUESTS)
    factor: float | None = Field(default=None, gt=1, le=1000)

    def __str__(self) -> str:
        size = f"factor={self.factor:g}" if self.factor else f"requests={self.requests:g}"
        return f"stops={'+'.join(self.stops)},start={self.start},end={self.end},{size}"

    def span_s(self, start_s: int, end_s: int) -> tuple[int, int]:
        """Its part of a window. Times that are over before the window opens are the next day's."""
        from_s, until_s = clock_s(self.start), clock_s(self.end)
        until_s += DAY_S * (until_s < from_s)
        later_s = DAY_S * (until_s <= start_s)
        return max(from_s + later_s, start_s), min(until_s + later_s, end_s)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            parts = (part.partition("=") for part in value.split(","))
            value = {name.strip(): text.strip() for name, _, text in parts}
        if not isinstance(value, Mapping):
            return value
        sizes = [name for name in ("requests", "factor") if value.get(name) is not None]
        for name in value.keys() - cls.model_fields.keys():
            raise ValueError(
                f"it has no part called {name}.{suggestion(name, cls.model_fields)} {_SURGE}"
            )
        if len(sizes) != 1 or not {"stops", "start", "end"} <= value.keys():
            raise ValueError(f"a part is missing, or both sizes are given. {_SURGE}")
        stops = value["stops"]
        stops = stops if isinstance(stops, list | tuple) else str(stops).split("+")
        times = {name: clock_text(clock_s(str(value[name]))) for name in ("start", "end")}
        return {**value, **times, "stops": stops}
