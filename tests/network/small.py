"""Random timetables of one shape, so that the graph's functions compile only a few times."""

import jax
import numpy as np
from hypothesis import strategies as st

from od2n_jax.network.graph import empty_graph, transition
from od2n_jax.network.rules import UNLIMITED
from tests import oracle

STOPS, FLEET = 4, 3
step = jax.jit(transition)


@st.composite
def cases(draw, max_wait_s=None, rules=None):
    substrate, drawn = draw(oracle.substrates(STOPS)), draw(oracle.rule_sets())
    rules = rules._replace(max_ride_s=drawn.max_ride_s) if rules else drawn
    rules = rules if max_wait_s is None else rules._replace(max_wait_s=max_wait_s)
    timetable = draw(oracle.timetables(substrate, rules, fleet=FLEET))
    return oracle.Case(timetable, draw(oracle.request_lists(STOPS)), rules, substrate)


def cases_with_no_wait_limit():
    return cases(UNLIMITED)


def publish(timetable, substrate, rules, rows=None):
    """The graph after the timetable's first rows, and each of their windows."""
    fleet = timetable.vehicle.max() + 1
    graph, windows = empty_graph(substrate, rules, timetable.from_stop[:fleet], 0), []
    for to_stop in timetable.to_stop[:rows]:
        graph, window = step(graph, to_stop, substrate, rules)
        windows.append(jax.tree.map(np.asarray, window))
    return graph, windows
