"""All the subjects together, and the checks that concern more than one."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from od2n_jax.inputs.formats.frames import is_frame
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings.access import AccessSettings
from od2n_jax.scenario.settings.data import DataSettings, ReadingSettings
from od2n_jax.scenario.settings.device import DeviceSettings
from od2n_jax.scenario.settings.disruptions import DisruptionSettings
from od2n_jax.scenario.settings.fields import flag, suggestion
from od2n_jax.scenario.settings.parts import Part
from od2n_jax.scenario.settings.roads import RoadSettings
from od2n_jax.scenario.settings.search import SearchSettings, can_park
from od2n_jax.scenario.settings.service import ServiceSettings

SUBJECTS = (
    DataSettings,
    ServiceSettings,
    RoadSettings,
    AccessSettings,
    DisruptionSettings,
    SearchSettings,
    ReadingSettings,
    DeviceSettings,
)
"""In the order of the help and the manual."""

_SAMPLED = 32  # futures of a user's sampler, which has no mean to plan on

# Results store these settings in this order, and any others after them.
_STORED_FIRST = (
    "stops history requests date start end fleet planner effort simulations prior futures "
    "rescue forecast device kernels seed speed travel_times links depots od_matrix demand_model "
    "demand_scale sample closed_stops surge max_wait max_ride seats dwell transfer_time "
    "max_transfers columns snap_radius stops_where stops_crs date_order timezone encoding "
    "bad_rows "
)


class Settings(
    DisruptionSettings,
    AccessSettings,
    DeviceSettings,
    ReadingSettings,
    SearchSettings,
    RoadSettings,
    ServiceSettings,
    DataSettings,
):
    """One field a flag. Every field also takes the text that a user would type."""

    @property
    def forecast_kind(self) -> Literal["adaptive", "paper"]:
        """`forecast`, with its default resolved."""
        usual: Any = "paper" if self.planner in ("paper", "uct") else "adaptive"
        return usual if self.sampler else self.forecast or usual

    @property
    def sampler(self) -> Part | None:
        """`forecast`, if that is the user's own sampler of futures."""
        return self.forecast if isinstance(self.forecast, Part) else None

    @property
    def future_count(self) -> int:
        """`futures`, with its default resolved. 0 stands for the forecast's mean."""
        return self.futures or _SAMPLED * bool(self.sampler and self.planner == "mcts")

    @property
    def parts(self) -> dict[str, Part]:
        """The settings that are the user's functions."""
        return {name: value for name, value in self if isinstance(value, Part)}

    @property
    def lead_s(self) -> int:
        """The notice that is given. Only mcts can promise a whole journey at a short one."""
        return (
            self.notice_s if self.planner == "mcts" else max(self.notice_s, self.rules.max_ride_s)
        )

    @property
    def zone_name(self) -> str | None:
        """`timezone`, or that of the built-in stops."""
        return self.timezone or ("America/New_York" if self.stops is None else None)

    def stored(self) -> dict[str, Any]:
        """As JSON, and without `out`, so that a run gives the same bytes wherever it is written."""
        values = self.model_dump(mode="json", exclude={"out"})
        return {name: values[name] for name in _STORED_FIRST.split()} | values

    def given(self) -> dict[str, Any]:
        """The settings that were not left to their defaults."""
        names = self.model_fields_set - ({"fleet"} if self.shifts else set())
        return {name: value for name, value in self if name in names}

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and (message := unknown_name(values, cls.model_fields)):
            raise ValueError(message)
        return values

    @model_validator(mode="before")
    @classmethod
    def _shifts_set_the_fleet(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("shifts") is None:
            return values
        for name in ("fleet", "depots"):
            if values.get(name) is not None:
                raise ValueError(
                    f"--shifts gives the vehicles and where they start, so {flag(name)} cannot. "
                    "Keep one of them"
                )
        return {name: value for name, value in values.items() if name != "fleet"}

    @model_validator(mode="after")
    def _flags_agree(self) -> Self:
        for rivals, what in (
            (("history", "od_matrix", "demand_model"), "the demand model"),
            (("travel_times", "links", "streets"), "the driving times"),
        ):
            given = [flag(name) for name in rivals if getattr(self, name)]
            if len(given) > 1:
                raise ValueError(f"{' and '.join(given)} each give {what}. Keep one of them")
        if self.over_futures and not self.future_count:
            raise ValueError("over_futures needs futures, such as futures=16")
        if self.fleet == 0 and not self.fixed_lines:
            raise ValueError(
                "--fleet 0 leaves riders nothing to ride. Give at least 1, or --fixed-lines"
            )
        if self.min_riders_per_hour and not can_park(self.planner):
            raise ValueError(
                f"--min-riders-per-hour parks vehicles, which the planner {self.planner} never "
                "does. Leave it out, or give --planner mcts or greedy"
            )
        if self.surge and not range(*self.surge.span_s(self.start_s, self.end_s)):
            raise ValueError(
                f"--surge from {self.surge.start} to {self.surge.end} has no time in the window "
                f"from {self.start} to {self.end}. Change either"
            )
        if self.stops_from_trips and not (self.history or self.requests):
            raise ValueError("--stops from-trips needs trips. Give --history or --requests")
        has_trips = bool(self.history or self.requests)
        for name in ("stops_where",) if has_trips else ("stops_where", "stops_crs"):
            if getattr(self, name) and (self.stops is None or self.stops_from_trips):
                raise ValueError(f"{flag(name)} applies to a stops file. Give --stops FILE")
        if self.trips_where and not has_trips:
            raise ValueError("--trips-where applies to trips. Give --history or --requests")
        return self


def unknown_name(names: Iterable[Any], known: Collection[str]) -> str | None:
    """A message about the first name that is not known, if there is one."""
    wrong = next((str(name) for name in names if name not in known), None)
    return wrong and f"There is no setting called {wrong}.{suggestion(wrong, known)}"


def given_settings(
    settings: Settings | None, keywords: Mapping[str, Any], out: Any = None
) -> Settings:
    """What a Python caller means by `Settings`, keywords, or both. The keywords come first."""
    if settings is not None and not isinstance(settings, Settings):
        raise InputError(
            f"The first argument is a {type(settings).__name__}. Give Settings, or name each "
            "setting, as in requests=trips."
        )
    values = {**(settings.given() if settings else {}), **keywords}
    return parse_settings(values if out is None else values | {"out": out})


def parse_settings(values: Mapping[str, Any]) -> Settings:
    """Settings from users' values, or an InputError that names the first flag at fault."""
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as invalid:
        error = invalid.errors()[0]
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not error["loc"]:
        raise InputError(cause if cause.endswith((".", "?")) else f"{cause}.")
    field = str(error["loc"][0])
    if error["type"].endswith("_parsing") or error["type"] == "int_from_float":
        cause = "give a whole number" if error["type"].startswith("int") else "give a number"
    given = error["input"] if isinstance(error["input"], list | tuple) else [error["input"]]
    if any(isinstance(part, list) or getattr(part, "ndim", 0) for part in given):
        given = given if any(map(is_frame, given)) else ["(an array)"]
    shown = " ".join("(a data frame)" if is_frame(part) else str(part) for part in given)
    if error["loc"][1:] and isinstance(error["loc"][1], str):
        shown = f"{error['loc'][1]}={shown}"
    raise InputError(f"{flag(field)} {shown}: {cause}.")
