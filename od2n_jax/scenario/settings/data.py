"""Where the stops and the requests come from, and how their files are read."""

import codecs
import datetime
import difflib
import re
import zoneinfo
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo, field_validator

from od2n_jax.inputs.formats.columns import parse_overrides
from od2n_jax.inputs.reading import NumericTimes
from od2n_jax.scenario.settings.fields import (
    AS_TEXT_IN_JSON,
    ArrayOrFile,
    FileOrFrame,
    Subject,
    none_as_text,
    one_or_many,
    setting,
)
from od2n_jax.scenario.settings.parts import OR_PART
from od2n_jax.scenario.settings.surge import Surge

_of_files = partial(setting, fit=True)  # `od2n fit` reads the same files as a run
_FILTERS = "stops_where", "trips_where", "shifts_where"


class DataSettings(Subject):
    """Stops and demand."""

    stops: FileOrFrame | None = setting(
        default=None,
        description="Stops: a table of stop_id, stop_lat, stop_lon, a GTFS feed, GeoJSON, a "
        "shapefile, or the word from-trips. Default: the built-in Manhattan taxi zones.",
        fit=True,
    )
    history: tuple[FileOrFrame, ...] = setting(
        default=(),
        description="Past requests to fit demand on: a file or a glob. Repeatable.",
        fit=True,
    )
    requests: tuple[FileOrFrame, ...] = setting(
        default=(),
        description="The requests to serve: a file or a glob. Repeatable. Default: a day "
        "simulated from the demand model.",
    )
    date: datetime.date | None = setting(
        default=None,
        description="The service date, YYYY-MM-DD. Default: the file's only date.",
        value="YYYY-MM-DD",
        fit=True,
    )
    od_matrix: FileOrFrame | None = setting(
        default=None,
        description="A table of origin, destination, trips_per_hour and optionally hour, in "
        "place of --history.",
        fit=True,
    )
    demand_model: ArrayOrFile | None = setting(
        default=None,
        description="A model saved by `od2n fit`, in place of --history.",
    )
    forecast: Annotated[Literal["adaptive", "paper"], OR_PART, AS_TEXT_IN_JSON] | None = setting(
        default=None,
        description="The demand model to fit. Default: paper for the planners paper and uct, "
        "otherwise adaptive.",
        varies=True,
        fit=True,
    )
    demand_scale: float = setting(
        default=1.0,
        gt=0,
        le=1e6,
        description="Multiplies the demand model: the forecast, and simulated days.",
        varies=True,
        fit=True,
    )
    sample: float = setting(
        default=1.0,
        gt=0,
        le=1,
        description="Keep this seeded share of requests and history.",
        value="SHARE",
        fit=True,
    )
    surge: Surge | None = setting(
        default=None,
        description="Add requests that the forecast does not expect, as in "
        "stops=161+162,start=10:00,end=10:30,requests=300, or with factor=3 for three times the "
        "usual number.",
        varies=True,
    )

    _one_or_many_history = field_validator("history", "requests", mode="before")(one_or_many)
    _none_as_text_surge = field_validator("surge", mode="before")(none_as_text)

    @property
    def stops_from_trips(self) -> bool:
        return self.stops == Path("from-trips")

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


class ReadingSettings(Subject):
    """What files leave open."""

    columns: tuple[str, ...] = _of_files(
        default=(),
        description="Name columns that are not recognised, as in time=Booked,origin=From. "
        "Repeatable.",
    )
    snap_radius: float = _of_files(
        default=1000.0,
        gt=0,
        le=1e6,
        description="Trip coordinates go to the nearest stop within this many metres.",
        value="METRES",
    )
    stops_where: tuple[str, ...] = _of_files(
        default=(),
        description="Keep only some stops of the file, as in borough=Manhattan. Repeatable.",
    )
    trips_where: tuple[str, ...] = _of_files(
        default=(),
        description="Keep only some rows of requests and history, as in status=completed or "
        "status!=cancelled. Repeatable.",
        value="COLUMN=VALUE",
    )
    shifts_where: tuple[str, ...] = setting(
        default=(),
        description="Keep only some rows of --shifts, as in status=confirmed or depot!=North. "
        "Repeatable.",
        value="COLUMN=VALUE",
    )
    stops_crs: str | None = _of_files(
        default=None,
        description="Coordinate system of stops and trips not in degrees, as in EPSG:2263.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _of_files(
        default=None, description="How to read a date such as 03/04/2024, where files leave doubt."
    )
    numeric_times: NumericTimes | None = _of_files(
        default=None,
        description="What a trip's or a shift's time counts if it is a small number, such as "
        "32400, where files leave doubt. A spreadsheet counts days.",
    )
    timezone: str | None = _of_files(
        default=None,
        description="The city's time zone, as in Europe/Paris: for times in UTC, and for days "
        "on which the clocks change.",
    )
    encoding: str | None = _of_files(
        default=None,
        description="Code page of text files that are not Unicode, as in cp1250. Default: cp1252.",
    )
    bad_rows: Literal["stop", "skip"] = _of_files(
        default="stop",
        description="What to do at a trip whose time or cells cannot be read: stop, or skip and "
        "count it.",
    )

    _one_or_many_columns = field_validator("columns", *_FILTERS, mode="before")(one_or_many)

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        parse_overrides(value)
        return value

    @field_validator(*_FILTERS)
    @classmethod
    def _filters(cls, value: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if not all(re.match(r"\s*[^=!\s][^=]*=", condition) for condition in value):
            example = (
                "borough=Manhattan" if info.field_name == "stops_where" else "status=completed"
            )
            raise ValueError(f"write COLUMN=VALUE or COLUMN!=VALUE, as in {example}")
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
