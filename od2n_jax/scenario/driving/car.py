"""The car that `stretch_car` compares a ride with."""

from collections.abc import Mapping
from typing import Any

from od2n_jax.network.rules import WALK_KMH
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.indicators import CAR_KMH

PAPERS_CAR = f"at {CAR_KMH} km/h"


def with_car(settings: Settings, figures: Mapping[str, Any], by_place: bool) -> dict[str, Any]:
    """The indicators, with `stretch_car` for the settings' car and `car` to say which it is.

    `by_place` says that riders may be far from the stops, between which alone roads are known.
    """
    if "stretch_drive" not in figures:
        return dict(figures)
    chosen = dict(figures)
    drive, speed_kmh = chosen.pop("stretch_drive"), settings.car_speed
    if speed_kmh is None and (settings.links or settings.travel_times or settings.streets):
        far = f" or, far from the stops, straight at {settings.straight_kmh:g} km/h" * by_place
        return chosen | {"stretch_car": drive, "car": f"on the same roads{far}"}
    if speed_kmh is None and settings.speed != Settings.model_fields["speed"].default:
        return chosen | {"stretch_car": drive, "car": f"at the fleet's {settings.speed:g} km/h"}
    speed_kmh, paper = speed_kmh or CAR_KMH, chosen["stretch_car"]
    stretch = paper and round(paper * speed_kmh / CAR_KMH, 6)
    return chosen | {"stretch_car": stretch, "car": f"at {speed_kmh:g} km/h"}


def with_papers_car(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary made comparable with those that name no car, which all had the paper's."""
    stretch, walk = summary["stretch_car"], summary["stretch_walk"]
    if summary.get("car", PAPERS_CAR) != PAPERS_CAR:
        stretch = walk and round(walk * CAR_KMH / WALK_KMH, 6)
    return {**summary, "stretch_car": stretch, "car": PAPERS_CAR}
