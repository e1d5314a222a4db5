"""The reward of a leg (equation 17): the requests, real or simulated, that its window holds.

Shapes: V stops; R requests; T minutes; K groups of waiting riders per pair of stops. Tables are
indexed by destination first, so that a leg reads one row.
"""

from typing import Any, NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from od2n_jax.network.graph import Window
from od2n_jax.network.waiting import Needs, Waiting
from od2n_jax.runtime.devices.batching import row

_MINUTE_S = 60


class RequestList(Protocol):
    """Real requests, or one sampled future: three [R] arrays."""

    @property
    def time_s(self) -> ArrayLike: ...
    @property
    def origin(self) -> ArrayLike: ...
    @property
    def destination(self) -> ArrayLike: ...


class Rates(NamedTuple):
    """The mean of all futures: a steady flow of requests on each pair."""

    per_s: jax.Array  # [V, V]

    def within(self, window: Window) -> jax.Array:
        """By origin, the requests in the window."""
        chex.assert_equal_shape_suffix([self.per_s, window.after_s, window.until_s], 1)
        return _rows(self.per_s, window) * (window.until_s - window.after_s)


class Counts(NamedTuple):
    """One future, or the mean of some, with each request moved to the middle of its minute."""

    start_s: jax.Array  # []
    before: jax.Array  # [V, T + 1, V] requests made before each minute since start_s

    def within(self, window: Window) -> jax.Array:
        """By origin, the requests in the window."""
        chex.assert_equal_shape_suffix([self.before, window.after_s, window.until_s], 1)
        destinations, edges, stops = self.before.shape

        destination = _rows(jnp.arange(destinations)[:, None], window)

        def so_far(time_s: jax.Array) -> jax.Array:
            minute = jnp.clip((time_s - self.start_s + _MINUTE_S // 2) // _MINUTE_S, 0, edges - 1)
            cell = (destination * edges + minute) * stops + jnp.arange(stops)
            return self.before.ravel().at[cell].get(mode="promise_in_bounds")

        return so_far(window.until_s) - so_far(window.after_s)


class Fade(NamedTuple):
    """What a rider is worth, from 0 to 1, by the times of the request and of the arrival."""

    since_s: ArrayLike = 0
    level: ArrayLike = 1.0
    per_arrival_s: ArrayLike = 0.0
    per_request_s: ArrayLike = 0.0
    waiting: ArrayLike = 1.0  # what a real rider counts for, against a simulated one
    rescue: ArrayLike = 0.0  # and on top of that, however late the arrival
    # If given, `rescue` grows with the time since a rider was ready, and is 8 times as much after
    # so long. A later rider can yet be given to another vehicle, and must not crowd this one out.
    urgent_s: ArrayLike | None = None
    pair: jax.Array | None = None  # [V, V] a further factor on every rider of a pair

    def weighed(self, riders: jax.Array, window: Window) -> jax.Array:
        """The riders of a window, by origin, times that factor."""
        return riders if self.pair is None else riders * _rows(self.pair, window)

    def rescuing(self, request_s: jax.Array) -> ArrayLike:
        if self.urgent_s is None:
            return self.rescue
        return self.rescue * jnp.clip(1 + (self.since_s - request_s) / self.urgent_s, 0.4, 2) ** 3

    def worth(self, request_s: jax.Array, arrive_s: jax.Array) -> jax.Array:
        level = self.level - self.per_arrival_s * (arrive_s - self.since_s)
        worth = level - self.per_request_s * (request_s - self.since_s)
        # Unlike `clip`, this spends nothing on passing NaN through.
        worth = jnp.where(worth > 0, worth, 0)
        return jnp.where(worth < 1, worth, 1)


class CountedRiders(NamedTuple):
    """The riders to plan for: real ones until now, and simulated ones in [from_s, until_s)."""

    waiting: Waiting
    simulated: Rates | Counts
    from_s: ArrayLike
    until_s: ArrayLike
    fade: Fade | None = None  # without one, every rider is worth 1
    needs: Needs | None = None  # of the waiting

    def since(self, zero_s: jax.Array) -> "CountedRiders":
        """The same riders, on a clock that starts at this time."""
        simulated, fade = self.simulated, self.fade
        if isinstance(simulated, Counts):
            simulated = simulated._replace(start_s=simulated.start_s - zero_s)
        return CountedRiders(
            self.waiting._replace(time_s=self.waiting.time_s - zero_s),
            simulated,
            self.from_s - zero_s,
            self.until_s - zero_s,
            fade and fade._replace(since_s=fade.since_s - zero_s),
            self.needs and self.needs._replace(due_s=self.needs.due_s - zero_s),
        )


def held_requests(window: Window, requests: RequestList) -> jax.Array:
    """[R] which of a list of requests the window holds."""
    chex.assert_rank([window.after_s, window.until_s], 1)
    chex.assert_shape([requests.origin, requests.destination], jnp.shape(requests.time_s))
    time_s, origin = requests.time_s, requests.origin
    after_s, until_s = (
        ends.at[origin].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for ends in window[2:4]
    )
    return (after_s < time_s) & (time_s <= until_s) & (window.destination == requests.destination)


def count_requests(window: Window, requests: RequestList, worth: Any = None) -> jax.Array:
    """How many those are, or their [V, V] worth by origin. `vmap` it over futures."""
    held = held_requests(window, requests)
    if worth is None:
        return jnp.sum(held)
    of_origin = _rows(worth.T, window)
    return jnp.sum(held * of_origin.at[requests.origin].get(mode="promise_in_bounds"))


def count_by_destination(windows: Window, requests: RequestList, worth: Any = None) -> jax.Array:
    """[V] the same for the windows of a leg to each stop, in one pass over the requests."""
    chex.assert_rank([windows.after_s, windows.until_s, requests.time_s], [2, 2, 1])
    pair, time_s = (requests.destination, requests.origin), requests.time_s
    held = (windows.after_s[pair] < time_s) & (time_s <= windows.until_s[pair])
    each = held * (1.0 if worth is None else worth[requests.origin, requests.destination])
    return jnp.zeros(len(windows.until_s)).at[requests.destination].add(each)


def mean_counts(futures: RequestList, start_s: ArrayLike, minutes: int, stops: int) -> Counts:
    """The mean of [N, R] futures. The reward is linear, so its mean is its value on this."""
    chex.assert_rank([futures.time_s, futures.origin, futures.destination], 2)
    time_s = jnp.asarray(futures.time_s)
    cell = (futures.destination, (time_s - start_s) // _MINUTE_S + 1, futures.origin)
    made = jnp.zeros((stops, minutes + 1, stops), jnp.int32).at[cell].add(1, mode="drop")
    return Counts(jnp.asarray(start_s), jnp.cumsum(made, axis=1) / len(time_s))


def waiting_reward(
    window: Window, waiting: Waiting, fade: Fade | None = None, needs: Needs | None = None
) -> jax.Array:
    """By origin, the worth of the real riders in the window."""
    chex.assert_equal_shape([*waiting, *(needs or ())])
    chex.assert_equal_shape_suffix([waiting.time_s, window.after_s, window.until_s], 1)
    asked_s, counts = (_rows(field, window) for field in waiting)
    if needs is not None:
        due_s, party = (_rows(field, window) for field in needs)
        arrive_s = window.arrive_s[..., None] if window.destination is None else window.arrive_s
        fits = True if window.seats is None else party <= window.seats
        counts = jnp.where((arrive_s <= due_s) & fits, counts, 0)
    times_s, riders = (jnp.unstack(field, axis=-2) for field in (asked_s, counts))
    total = jnp.zeros(())
    for time_s, count in zip(times_s, riders, strict=True):
        each: ArrayLike = 1
        if fade:
            each = fade.rescuing(time_s) + fade.waiting * fade.worth(time_s, window.arrive_s)
        worth = count * each
        total += jnp.where((window.after_s < time_s) & (time_s <= window.until_s), worth, 0)
    return fade.weighed(total, window) if fade else total


def simulated_reward(window: Window, counted: CountedRiders) -> jax.Array:
    """By origin, the worth of the simulated riders in the window."""
    after_s, until_s = (
        jnp.clip(time_s, counted.from_s - 1, counted.until_s - 1)
        for time_s in (window.after_s, window.until_s)
    )
    simulated = counted.simulated.within(window._replace(after_s=after_s, until_s=until_s))
    if counted.fade:
        simulated *= counted.fade.worth((after_s + until_s) >> 1, window.arrive_s)
        return counted.fade.weighed(simulated, window)
    return simulated


def reward(window: Window, counted: CountedRiders) -> jax.Array:
    """By origin, the worth of all riders in the window."""
    simulated = simulated_reward(window, counted)
    return simulated + waiting_reward(window, counted.waiting, counted.fade, counted.needs)


def _rows(table: jax.Array, window: Window) -> jax.Array:
    return table if window.destination is None else row(table, window.destination)
