"""What the settings say will go wrong on a day."""

from collections.abc import Sequence

import numpy as np

from od2n_jax.network.disruptions import Disruptions
from od2n_jax.scenario.settings import Settings


def disruptions_of(settings: Settings, vehicle_ids: Sequence[str]) -> Disruptions:
    """`vehicle_ids` has that of each shift."""
    vehicle_of = np.array([vehicle_ids.index(name) for name in vehicle_ids], np.int32)
    drawn = settings.delays / 100, settings.slack, settings.no_shows, settings.seed
    return Disruptions(vehicle_of, (), *drawn, round(60 * settings.grace))
