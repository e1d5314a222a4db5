"""Whole days drawn on the device, for the environment. Written for one day; vmap over keys.

Each hour is a future at that hour's highest rate, thinned to the rate of each minute.
Shapes: H hours, or shorter periods of the model, that the window touches;
V stops; M minutes in a day.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from od2n_jax.demand.futures import Sampler, draw_future, future_capacity, prepare_sampler
from od2n_jax.demand.model import MINUTES, DemandModel, expected_requests
from od2n_jax.demand.requests import NEVER_S, Requests
from od2n_jax.runtime.clock import DAY_S


class Hours(NamedTuple):
    """A model over a window, ready to draw from."""

    samplers: Sampler  # [H]
    edges_s: np.ndarray  # [H + 1]
    kept: np.ndarray  # [M] each minute's rate, as a share of its hour's highest


class Room(NamedTuple):
    """The most requests of an hour before it is thinned, and of the day."""

    hour: int
    day: int


def prepare_hours(model: DemandModel, start_s: int, end_s: int) -> tuple[Hours, Room]:
    """Do once what all days of a model have in common."""
    period_s = model.period_s
    hours = np.arange(start_s // period_s, -(-end_s // period_s))
    edges_s = np.append(np.maximum(period_s * hours, start_s), [end_s]).astype(np.int32)
    per_s, hours = model.per_s.reshape(DAY_S // period_s, -1), hours % (DAY_S // period_s)
    highest = per_s.max(1)
    shares = np.stack([*map(model.shares_at, edges_s[:-1])])
    samplers = jax.jit(jax.vmap(prepare_sampler))(highest[hours, None, None] * shares)
    kept = (per_s / np.where(highest > 0, highest, 1)[:, None]).ravel()
    expected = np.max(highest[hours] * np.diff(edges_s)), expected_requests(model, start_s, end_s)
    return Hours(samplers, edges_s, kept), Room(*map(future_capacity, expected))


def draw_hours(hours: Hours, room: Room, key: jax.Array) -> Requests:
    """A day's requests, and then padding."""
    keys = jax.random.split(key, len(hours.edges_s))
    draw = jax.vmap(partial(draw_future, capacity=room.hour))
    drawn = draw(hours.samplers, keys[1:], hours.edges_s[:-1], hours.edges_s[1:])
    time_s, origin, destination = (column.ravel() for column in drawn[:3])
    kept = jax.random.uniform(keys[0], time_s.shape) < hours.kept[time_s // 60 % MINUTES]
    kept &= time_s < NEVER_S
    place = jnp.where(kept, jnp.cumsum(kept) - 1, room.day)
    return Requests._make(
        jnp.full(room.day + 1, padding).at[place].set(column, mode="drop").at[-1].set(padding)
        for column, padding in (
            (time_s, np.int32(NEVER_S)),
            (origin, np.int32(0)),
            (destination, np.int32(0)),
        )
    )
