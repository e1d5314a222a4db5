"""The operations and bytes of one transition with its reward, as XLA counts them before fusing."""

import jax
from harness import print_table, save
from jax.extend.core import jaxpr_as_fun
from transition_speed import an_hour_in

from od2n_jax.network import replay
from od2n_jax.transit.settings import Settings


def main() -> None:
    planner, situation, plans, _ = an_hour_in(Settings())
    graph, horizon_s = situation.graph, planner.horizon_s(situation)
    given = graph, replay.fleet_calls(graph, plans), horizon_s, planner.outlook(situation)
    traced = jax.make_jaxpr(replay._advance)(replay._begin(graph), *given, situation.service.rules)
    (step,) = (each.params["body_jaxpr"] for each in traced.eqns if "body_jaxpr" in each.params)
    shapes = (jax.ShapeDtypeStruct(of.shape, of.dtype) for of in step.in_avals)
    cost = jax.jit(jaxpr_as_fun(step)).lower(*shapes).cost_analysis() or {}
    found = {
        "operations a transition": int(cost["flops"]),
        "bytes a transition": int(cost["bytes accessed"]),
        "transitions a simulation": int((plans.arrive_s <= horizon_s).sum()),
        "bytes of a simulation's tables": sum(table.nbytes for table in graph),
    }
    print_table(list(found), [[f"{value:,}" for value in found.values()]])
    save("transition_cost", found)


if __name__ == "__main__":
    main()
