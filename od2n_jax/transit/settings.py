"""Every flag of `od2n evaluate`, checked once. Light to import: `od2n --help` depends on it."""

import codecs
import datetime
import difflib
import os
import re
import zoneinfo
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from od2n_jax.errors import InputError
from od2n_jax.inputs import limits
from od2n_jax.inputs.columns import parse_overrides
from od2n_jax.network.rules import UNLIMITED, Rules

_DAY_S = 86_400
_DAY_MIN = 1_440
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
        from_s, until_s = _clock_s(self.start), _clock_s(self.end)
        until_s += _DAY_S * (until_s < from_s)
        later_s = _DAY_S * (until_s <= start_s)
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
        times = {name: _clock_text(_clock_s(str(value[name]))) for name in ("start", "end")}
        return {**value, **times, "stops": stops}


class Settings(BaseModel):
    """One field a flag. Every field also takes the text that a user would type."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    stops: Path | None = Field(
        default=None,
        description="Stops: a table of stop_id, stop_lat, stop_lon, a GTFS feed, GeoJSON, a "
        "shapefile, or the word from-trips. Default: the built-in Manhattan taxi zones.",
    )
    history: tuple[Path, ...] = Field(
        default=(), description="Past requests to fit demand on: a file or a glob. Repeatable."
    )
    requests: tuple[Path, ...] = Field(
        default=(),
        description="The requests to serve: a file or a glob. Repeatable. Default: a day "
        "simulated from the demand model.",
    )
    date: datetime.date | None = Field(
        default=None, description="The service date, YYYY-MM-DD. Default: the file's only date."
    )
    start: str = Field(default="09:00", description="When the window opens, HH:MM.")
    end: str = Field(
        default="13:00",
        description="When the window closes, HH:MM. Before --start, or past 24:00, it falls on "
        "a later day.",
    )
    fleet: int = Field(default=40, ge=1, description="Number of vehicles.")
    planner: Literal["mcts", "paper", "uct", "greedy", "random"] = Field(
        default="mcts", description="How each next stop is chosen."
    )
    effort: Literal["low", "default", "high"] = Field(
        default="default", description="Search budget, in simulations."
    )
    simulations: int | None = Field(
        default=None,
        ge=1,
        le=limits.MAX_SIMULATIONS,
        description="Any search budget, in place of --effort: simulations a round for mcts, and a "
        "decision for paper and uct.",
    )
    prior: Path | None = Field(
        default=None, description="Weights from `od2n train`, for the planners mcts and paper."
    )
    futures: int | None = Field(
        default=None,
        ge=1,
        le=256,
        description="Let mcts plan on this many sampled futures. Default: on the forecast's mean.",
    )
    rescue: float = Field(
        default=0.0,
        ge=0,
        le=100,
        description="Let mcts detour for riders about to be lost, with this weight: 2 serves more "
        "riders, on longer trips.",
    )
    forecast: Literal["adaptive", "paper"] | None = Field(
        default=None,
        description="The demand model to fit. Default: paper for the planners paper and uct, "
        "otherwise adaptive.",
    )
    device: Literal["auto", "cpu", "gpu", "tpu"] = Field(
        default="auto",
        description="Where the planner runs: auto takes an accelerator for a search or a study.",
    )
    kernels: Literal["auto", "cpu", "accelerator"] = Field(
        default="auto",
        description="Which form of the compiled program runs: auto is the device's own. On a CPU, "
        "accelerator is slow, and is there for checking.",
    )
    seed: int = Field(default=0, ge=0, lt=2**32, description="Seed of every random choice.")

    speed: float = Field(
        default=17.3, ge=1, le=1000, description="Vehicle speed along the straight line, km/h."
    )
    travel_times: Path | None = Field(
        default=None, description="A table of from_stop, to_stop, minutes, in place of --speed."
    )
    links: Path | None = Field(
        default=None,
        description="A table of from_stop, to_stop, minutes: vehicles move along these only.",
    )
    depots: Path | None = Field(
        default=None,
        description="Where vehicles start: a table of stop_id and, optionally, vehicles. "
        "Default: stops drawn from --seed.",
    )
    od_matrix: Path | None = Field(
        default=None,
        description="A table of origin, destination, trips_per_hour, in place of --history.",
    )
    demand_model: Path | None = Field(
        default=None, description="A model saved by `od2n fit`, in place of --history."
    )
    demand_scale: float = Field(
        default=1.0,
        gt=0,
        le=1e6,
        description="Multiplies the demand model: the forecast, and simulated days.",
    )
    sample: float = Field(
        default=1.0, gt=0, le=1, description="Keep this seeded share of requests and history."
    )
    closed_stops: tuple[str, ...] = Field(
        default=(),
        description="Stops at which no vehicle calls, as in 161,162. Their riders go unserved. "
        "Repeatable.",
    )
    surge: Surge | None = Field(
        default=None,
        description="Add requests that the forecast does not expect, as in "
        "stops=161+162,start=10:00,end=10:30,requests=300, or with factor=3 for three times the "
        "usual number.",
    )

    max_wait: float | None = Field(
        default=30.0,
        ge=0,
        le=_DAY_MIN,
        description="Longest wait from request to first boarding, in minutes, or none.",
    )
    max_ride: float = Field(
        default=30.0,
        ge=1,
        le=_DAY_MIN,
        description="Longest journey from first boarding, in minutes. Legs are published this "
        "long before they depart.",
    )
    seats: int | None = Field(
        default=None, ge=1, le=100_000, description="Riders a vehicle holds. Default: no limit."
    )
    dwell: int = Field(
        default=0, ge=0, le=3600, description="Seconds from an arrival to the next departure."
    )
    transfer_time: int = Field(
        default=0, ge=0, le=3600, description="Seconds that a change of vehicle needs."
    )
    max_transfers: int | None = Field(
        default=None,
        ge=0,
        le=limits.MAX_TRANSFERS,
        description="Most changes of vehicle in a journey. Default: no limit.",
    )

    columns: tuple[str, ...] = Field(
        default=(),
        description="Name columns that are not recognised, as in time=Booked,origin=From. "
        "Repeatable.",
    )
    snap_radius: float = Field(
        default=1000.0,
        gt=0,
        le=1e6,
        description="Trip coordinates go to the nearest stop within this many metres.",
    )
    stops_where: tuple[str, ...] = Field(
        default=(),
        description="Keep only some stops of the file, as in borough=Manhattan. Repeatable.",
    )
    stops_crs: str | None = Field(
        default=None,
        description="Coordinate system of a stops file that is not in degrees, as in EPSG:2263.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 03/04/2024, where files leave doubt."
    )
    timezone: str | None = Field(
        default=None,
        description="The city's time zone, as in Europe/Paris: for times in UTC, and for days "
        "on which the clocks change.",
    )
    encoding: str | None = Field(
        default=None,
        description="Code page of text files that are not Unicode, as in cp1250. Default: cp1252.",
    )
    bad_rows: Literal["stop", "skip"] = Field(
        default="stop",
        description="What to do at a trip whose time or cells cannot be read: stop, or skip and "
        "count it.",
    )
    out: Path | None = Field(
        default=None, description="Folder for the results. Default: a new one under runs/."
    )

    @property
    def start_s(self) -> int:
        return _clock_s(self.start)

    @property
    def end_s(self) -> int:
        """By the clock on the wall. `Service.end_s` differs if the clocks change in the window."""
        end_s = _clock_s(self.end)
        return end_s + _DAY_S if end_s < self.start_s else end_s

    @property
    def rules(self) -> Rules:
        return Rules(
            max_wait_s=UNLIMITED if self.max_wait is None else round(self.max_wait * 60),
            max_ride_s=round(self.max_ride * 60),
            dwell_s=self.dwell,
            transfer_s=self.transfer_time,
            max_transfers=UNLIMITED if self.max_transfers is None else self.max_transfers,
            seats=UNLIMITED if self.seats is None else self.seats,
        )

    @property
    def forecast_kind(self) -> Literal["adaptive", "paper"]:
        """`forecast`, with its default resolved."""
        return self.forecast or ("paper" if self.planner in ("paper", "uct") else "adaptive")

    @property
    def searches(self) -> bool:
        """Whether the planner simulates in batches, which an accelerator should speed up."""
        return self.planner not in ("greedy", "random")

    @property
    def zone_name(self) -> str | None:
        """`timezone`, or that of the built-in stops."""
        return self.timezone or ("America/New_York" if self.stops is None else None)

    @property
    def stops_from_trips(self) -> bool:
        return self.stops == Path("from-trips")

    @field_validator("history", "requests", "columns", "stops_where", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if value is None:
            return ()
        return (value,) if isinstance(value, str | os.PathLike) else value

    @field_validator("closed_stops", mode="before")
    @classmethod
    def _stop_ids(cls, value: Any) -> tuple[str, ...]:
        ids = value if isinstance(value, list | tuple) else () if value is None else [value]
        return tuple(str(stop).strip() for stop in ids)

    @field_validator(
        "max_wait", "seats", "max_transfers", "futures", "simulations", "surge", mode="before"
    )
    @classmethod
    def _none_as_text(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.strip().lower() == "none" else value

    @field_validator("date", mode="before")
    @classmethod
    def _iso_date(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return datetime.date.fromisoformat(value.strip())
        except ValueError:
            raise ValueError("write a date as YYYY-MM-DD, as in 2024-03-01") from None

    @field_validator("date")
    @classmethod
    def _plausible_date(cls, value: datetime.date | None) -> datetime.date | None:
        if value is not None and not 1900 <= value.year < 2200:
            raise ValueError("give a year from 1900 to 2199")
        return value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _clock_time(cls, value: Any, info: ValidationInfo) -> str:
        seconds = _clock_s(str(value))
        if info.field_name == "start" and seconds >= _DAY_S:
            raise ValueError("give a time before 24:00; --date chooses the day")
        return _clock_text(seconds)

    @field_validator("fleet")
    @classmethod
    def _fleet_within_limit(cls, fleet: int) -> int:
        if fleet > limits.MAX_VEHICLES:
            raise ValueError(
                f"the limit is {limits.MAX_VEHICLES:,} vehicles. This run would need about "
                f"{fleet * 20:,} decisions an hour, each weighing {fleet:,} plans. Split the area "
                "into several runs"
            )
        return fleet

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        parse_overrides(value)
        return value

    @field_validator("stops_where")
    @classmethod
    def _filters(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.match(r"\s*[^=!\s][^=]*=", condition) for condition in value):
            raise ValueError("write COLUMN=VALUE or COLUMN!=VALUE, as in borough=Manhattan")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, value: str | None) -> str | None:
        if value is None:
            return None
        zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
        zones.pop("localtime", None)
        if value.lower() in zones:
            return zones[value.lower()]
        close = [z for z in zones if z.endswith("/" + value.lower().replace(" ", "_"))]
        close += difflib.get_close_matches(value.lower(), zones, n=1)
        example = zones[close[0]] if close else "America/New_York"
        raise ValueError(f"no such time zone; give a name such as {example}")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "".encode(value)
            return codecs.lookup(value).name
        except LookupError:
            raise ValueError("no such encoding; give a name such as cp1252 or shift_jis") from None

    @model_validator(mode="after")
    def _window_within_limit(self) -> Self:
        hours = (self.end_s - self.start_s) / 3600
        if hours == 0:
            raise ValueError(
                f"--start and --end are both {self.start}, so the window is empty. For a whole "
                f"day, give --end {self.start_s // 3600 + 24}{self.start[2:]}"
            )
        if hours > limits.MAX_WINDOW_H:
            raise ValueError(
                f"--end {self.end} makes a window of {hours:g} hours, and the limit is "
                f"{limits.MAX_WINDOW_H}. This run would need about {hours * self.fleet * 20:,.0f} "
                "decisions. Plan one --date at a time"
            )
        return self

    @model_validator(mode="after")
    def _flags_agree(self) -> Self:
        for rivals, what in (
            (("history", "od_matrix", "demand_model"), "the demand model"),
            (("travel_times", "links"), "the driving times"),
        ):
            given = [flag(name) for name in rivals if getattr(self, name)]
            if len(given) > 1:
                raise ValueError(f"{' and '.join(given)} each give {what}. Keep one of them")
        if self.surge and not range(*self.surge.span_s(self.start_s, self.end_s)):
            raise ValueError(
                f"--surge from {self.surge.start} to {self.surge.end} has no time in the window "
                f"from {self.start} to {self.end}. Change either"
            )
        if self.prior and self.planner not in ("mcts", "paper"):
            raise ValueError(f"--prior is for the planners mcts and paper, not {self.planner}")
        for name in ("futures", "rescue"):
            if getattr(self, name) and self.planner != "mcts":
                raise ValueError(f"{flag(name)} is for the planner mcts, not {self.planner}")
        if self.stops_from_trips and not (self.history or self.requests):
            raise ValueError("--stops from-trips needs trips. Give --history or --requests")
        for name in ("stops_where", "stops_crs"):
            if getattr(self, name) and (self.stops is None or self.stops_from_trips):
                raise ValueError(f"{flag(name)} applies to a stops file. Give --stops FILE")
        return self


def flag(field: str) -> str:
    """The command line's name for a field."""
    return "--" + field.replace("_", "-")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, if one is near."""
    close = difflib.get_close_matches(name.lower().replace("-", "_"), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def parse_settings(values: Mapping[str, Any]) -> Settings:
    """Settings from users' values, or an InputError that names the first flag at fault."""
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as invalid:
        error = invalid.errors()[0]
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not error["loc"]:
        raise InputError(f"{cause}.")
    field = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        hint = suggestion(field, Settings.model_fields)
        raise InputError(f"There is no setting called {field}.{hint}")
    if error["type"].endswith("_parsing") or error["type"] == "int_from_float":
        cause = "give a whole number" if error["type"].startswith("int") else "give a number"
    given = error["input"]
    shown = " ".join(map(str, given)) if isinstance(given, list | tuple) else given
    if error["loc"][1:] and isinstance(error["loc"][1], str):
        shown = f"{error['loc'][1]}={shown}"
    raise InputError(f"{flag(field)} {shown}: {cause}.")


def _clock_text(seconds: int) -> str:
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


def _clock_s(text: str) -> int:
    match = re.fullmatch(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?", text.strip())
    if not match:
        raise ValueError("write a time as HH:MM, as in 09:30")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
