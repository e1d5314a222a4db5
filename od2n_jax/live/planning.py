"""The day's loop of the paper's service, paused at a clock. It decides as a whole run would."""

from collections.abc import Collection, Mapping

import jax
import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Rider
from od2n_jax.live.loop import HEARD_AT_ONCE, Loop, as_requests
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.simulation import seats
from od2n_jax.simulation.day import chunk_is_over, hear

_hear = jax.jit(hear)


class Planning:
    """The device hears the requests, and each row is published when it is decided."""

    def __init__(self, loop: Loop) -> None:
        self.loop, rules = loop, loop.service.rules
        self.bookings = Bookings(rules, shortest_rides_s(loop.service.substrate, rules))
        self._unheard: list[tuple[int, ...]] = []  # the requests made since the last decision
        with loop.on_device():
            _hear(loop.state, *loop.fixed[:2])
        self._next_s = self._next_decision_s()

    def request(self, rider: Rider) -> list[int]:
        self._unheard.append(rider[:3])
        return self.bookings.request(rider)

    def cancel(self, number: int, time_s: int) -> list[int]:
        loop, was_booked = self.loop, self.bookings.journey(number)
        changed = self.bookings.cancel(number, time_s)
        if changed or not was_booked:
            with loop.on_device():
                self._take_in()
                waiting = seats.still_waiting(loop.state.graph, self.bookings, loop.service)
            loop.state = loop.state._replace(waiting=waiting)
        return changed

    def decide_until(self, clock_s: int) -> list[int]:
        """Publish the rows decided at or before a time. Returns those whose booking changed."""
        loop, changed = self.loop, []
        while self._next_s <= clock_s and self._next_s < loop.service.end_s:
            with loop.on_device():
                begins, in_rounds = chunk_is_over(loop.state, loop.planner), loop.planner.round_s
                if begins or not in_rounds:
                    self._take_in()
                state, searched = loop.state, None
                if begins and loop.service.rules.seats < UNLIMITED:
                    correction = seats.corrected(state.graph, self.bookings, loop.service)
                    state = state._replace(**correction._asdict())
                if begins and in_rounds:
                    state, searched = loop.replan(state)
                state, chunk = loop.advance(state, clock_s)
            if chunk.overflow or (searched and searched.overflow):
                loop.capacity *= 2
                continue
            loop.state = state
            self._next_s = self._next_decision_s()
            for row in chunk.rows[: chunk.made].tolist():
                changed += self.bookings.publish(*row)
        return changed

    def forget(self, rows: int, riders: Collection[int]) -> None:
        self.bookings.forget(rows, riders)

    def stored(self) -> Tables:
        return self.bookings.stored() | {"unheard": as_table(self._unheard, 3)}

    def restore(self, tables: Mapping[str, NDArray[np.int32]]) -> None:
        self.bookings.restore(tables)
        self._unheard = [*map(tuple, tables["unheard"].tolist())]

    def _take_in(self) -> None:
        """All were made before the next decision, since that was not yet due."""
        loop = self.loop
        while block := self._unheard[:HEARD_AT_ONCE]:
            heard = _hear(loop.state, loop.fixed[0], as_requests(block))
            loop.state = heard._replace(heard=loop.state.heard)
            # An accelerator takes only the first few.
            del self._unheard[: int(heard.heard)]

    def _next_decision_s(self) -> int:
        return int(np.asarray(self.loop.state.graph.free_s).min()) - self.loop.service.lead_s
