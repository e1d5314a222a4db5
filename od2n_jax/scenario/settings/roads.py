"""Where vehicles can drive, and how long it takes."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator, model_validator

from od2n_jax.scenario.settings.fields import FileOrFrame, Subject, as_names, none_as_text, setting

BEFORE_THEY_EXISTED = {
    "dead_ends": "enter",
    "twin_stops": "keep",
    "car_speed": 11.4,
    "walk_along": "lines",
}
"""How a stored run was made if it lacks these settings."""

_USUAL_KMH = 17.3
_speed = partial(setting, ge=1, le=1000, value="KMH", varies=True)


class RoadSettings(Subject):
    """Driving times."""

    # None only with --streets, whose own speeds then hold. So stored settings say if it was given.
    speed: float | None = _speed(
        default=_USUAL_KMH,
        description="Vehicle speed along the straight line, km/h. With --streets it is the mean "
        "speed along them, and applies only if given.",
        fit=True,
    )
    travel_times: FileOrFrame | None = setting(
        default=None,
        description="A table of from_stop, to_stop, minutes, in place of --speed.",
        varies=True,
        fit=True,
    )
    links: FileOrFrame | None = setting(
        default=None,
        description="A table of from_stop, to_stop, minutes: vehicles move along these only.",
        varies=True,
        fit=True,
    )
    traffic: FileOrFrame | None = setting(
        default=None,
        description="A table of time, factor: each drive takes its usual time multiplied by the "
        "factor in force when it departs.",
        varies=True,
    )
    streets: Path | None = setting(
        default=None,
        description="An OpenStreetMap extract, .osm.pbf or .osm. Driving times, kilometres, "
        "walks and drawn routes follow its streets.",
        varies=True,
        fit=True,
    )
    vehicle_size: Literal["van", "bus"] = setting(
        default="van",
        description="Which limits of height, width, length and weight close a road of --streets: "
        "those that stop a van of 2.6 m and 3.5 t, or a bus of 3.2 m and 18 t.",
        varies=True,
        fit=True,
    )
    slack: float = setting(
        default=0.0,
        ge=0,
        le=500,
        description="Allow every drive this much more time than it needs, so that a late vehicle "
        "can catch up.",
        value="PERCENT",
        varies=True,
    )
    time_unit: Literal["seconds", "minutes", "hours"] | None = setting(
        default=None,
        description="The unit of the times in --travel-times or --links. Default: what the "
        "column's name says, or else minutes.",
        varies=True,
        fit=True,
    )
    dead_ends: Literal["avoid", "enter"] = setting(
        default="avoid",
        description="Whether vehicles may drive to stops from which no way leads back.",
        varies=True,
    )
    twin_stops: Literal["merge", "keep"] = setting(
        default="merge",
        description="Whether a station's platforms, stops on one spot, and close stops that trips "
        "know by one name, become one stop or are kept apart.",
        fit=True,
    )
    car_speed: float | None = _speed(
        default=None,
        description="The speed of the car in stretch_car, km/h along the straight line. Default: "
        "the paper's 11.4 at the default --speed, and otherwise the fleet's own driving times.",
    )
    closed_stops: tuple[str, ...] = setting(
        default=(),
        description="Stops at which no vehicle calls, as in 161,162. Their riders go unserved, as "
        "too_far. Repeatable.",
        varies=True,
    )

    _stop_ids = field_validator("closed_stops", mode="before")(as_names)

    @property
    def straight_kmh(self) -> float:
        """The speed where there are no streets."""
        return self.speed or _USUAL_KMH

    @property
    def roads_flag(self) -> str:
        """Where a way that is lacking can be added."""
        return "--links" if self.links else "--streets" if self.streets else "--travel-times"

    @model_validator(mode="before")
    @classmethod
    def _streets_have_their_own_speeds(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        named = {name: none_as_text(values.get(name)) for name in ("speed", "streets")}
        others = {name: value for name, value in values.items() if name not in named}
        if named["streets"] is not None:
            return others | named
        return others if named["speed"] is None else others | {"speed": named["speed"]}
