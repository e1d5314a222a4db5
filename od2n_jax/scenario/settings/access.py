"""How riders travel besides the fleet."""

import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import field_validator

from od2n_jax.inputs import limits
from od2n_jax.network.rules import WALK_KMH
from od2n_jax.scenario.settings.fields import Subject, as_names, none_as_text, one_or_many, setting

if TYPE_CHECKING:  # help pages need no NumPy
    from od2n_jax.network.walking import Walking

_line_price = partial(setting, default=None, ge=0, le=1e9, varies=True)


class AccessSettings(Subject):
    """Walking and fixed lines."""

    walk: float | None = setting(
        default=None,
        ge=0,
        le=limits.MAX_WALK_M,
        description="How far a rider may walk at either end, and to change. Default: nobody walks.",
        value="METRES",
        varies=True,
    )
    walk_speed: float = setting(
        default=WALK_KMH,
        ge=0.5,
        le=30,
        description="Walking speed, km/h.",
        value="KMH",
        varies=True,
    )
    walk_along: Literal["streets", "lines"] = setting(
        default="streets",
        description="Whether riders walk along the ways of --streets that are open on foot, or "
        "along straight lines, as they do without --streets.",
        varies=True,
    )
    fixed_lines: tuple[Path, ...] = setting(
        default=(),
        description="A GTFS feed of lines that run already, and that riders may take. Repeatable.",
        value="GTFS",
        varies=True,
    )
    fixed_lines_date: datetime.date | None = setting(
        default=None,
        description="The date whose trips the fixed lines run. Default: the service date.",
        value="YYYY-MM-DD",
        varies=True,
    )
    drop_routes: tuple[str, ...] = setting(
        default=(),
        description="Routes of the fixed lines to leave out, by name or id, as in T1,T2. "
        "Repeatable.",
        value="NAMES",
        varies=True,
    )
    line_cost_per_km: float | None = _line_price(
        description="The price of a kilometre on the fixed lines. Default: --cost-per-km."
    )
    line_cost_per_hour: float | None = _line_price(
        description="The price of a vehicle's hour on the fixed lines. Default: --cost-per-hour."
    )
    layover: float = setting(
        default=10.0,
        ge=0,
        le=200,
        description="How long the fixed lines' vehicles stand between trips, as a share of their "
        "running time. It counts in their hours and their cost.",
        value="PERCENT",
        varies=True,
    )

    _none_as_text_walk = field_validator("walk", mode="before")(none_as_text)
    _one_or_many_feeds = field_validator("fixed_lines", mode="before")(one_or_many)
    _route_names = field_validator("drop_routes", mode="before")(as_names)

    @property
    def walking(self) -> "Walking | None":
        """Along straight lines, and None if nobody walks. A city knows its footways."""
        from od2n_jax.network.walking import Walking

        return Walking(self.walk, self.walk_speed) if self.walk else None

    @property
    def beyond_the_fleet(self) -> bool:
        """Whether riders walk, or have fixed lines."""
        return bool(self.walk or self.fixed_lines)
