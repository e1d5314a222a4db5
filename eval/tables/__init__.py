"""The manual's tables, each made from the saved results of one benchmark."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from eval.harness import markdown_table
from eval.tables import city, delays, learning, paper, rivals, service, speed, streets
from eval.tables.cells import Results, Table


class Benchmark(NamedTuple):
    """What writes one file of eval/results, and the tables that it feeds, by their marks."""

    command: str
    tables: dict[str, Callable[[Results], Table]]


def _module(name: str, **tables: Callable[[Results], Table]) -> Benchmark:
    return Benchmark(f"python -m eval.{name}", tables)


BENCHMARKS = {
    "headline": _module("service.headline", operator=service.operator),
    "headline_delays": _module("service.headline_delays", operator_delays=service.operator_delays),
    "crowds": _module(
        "service.crowds",
        seats=service.seats,
        futures=service.futures,
        changes=service.changes,
        felt=rivals.felt,
    ),
    "quality": _module("service.quality", quality=service.quality),
    "simulations": _module("service.simulations", simulations=service.simulations),
    "rules": _module("service.rules", rules=service.rules),
    "lines": _module("service.lines", lines=city.lines),
    "city": _module("timing.city", subway_time=city.subway_time, porto_alegre=city.porto_alegre),
    "streets_cpu": _module(
        "timing.streets",
        streets_router=streets.router,
        streets_timetables=streets.timetables,
        streets_cost=streets.cost,
    ),
    "delays": _module(
        "service.delays",
        reacting=delays.reacting,
        allowances=delays.allowances,
        breakdowns=delays.breakdowns,
        promises_kept=delays.promises,
    ),
    "delays_speed": _module("timing.delays", delays_speed=delays.speed),
    "rivals": _module("rivals.pooling", pooling=rivals.pooling),
    "short_notice": _module("rivals.short_notice", short_notice=rivals.short_notice),
    "booked": _module("rivals.booked", booked=rivals.booked),
    "cordeau": _module("rivals.cordeau", cordeau=rivals.cordeau),
    "towns": _module("rivals.towns --effort low", towns=rivals.towns),
    "mandl": _module("rivals.mandl", mandl=rivals.mandl),
    "prior_study": _module(
        "learning.prior_study", prior=learning.prior, own_prior=learning.own_prior
    ),
    "ablation": _module("learning.ablation", ablation=learning.ablation),
    "forecast": _module("learning.forecast", forecast=learning.forecast),
    "paper": _module(
        "paper", table_ii=paper.rivals, table_v=paper.fleets, table_vi=paper.riding, text=paper.text
    ),
    "paper_search": _module("service.paper_search", paper_search=paper.search),
    "applications": _module("reproduction.applications", applications=paper.applications),
    "speed_cpu": _module(
        "speed",
        transition=speed.transition,
        commands=speed.commands,
        scaling=speed.scaling,
    ),
    "batch_cpu": _module(
        "timing.studies",
        study_ridepy=speed.study_ridepy,
        study_search=speed.study_search,
        study_days=speed.study_days,
    ),
    "batches": _module("timing.batches", forms=speed.forms),
    "large_city": _module("timing.large_city", large_city=speed.large_city),
    "latency_default": _module("timing.latency", latency=speed.latency),
    "serving_cpu": _module("timing.serving", serving=speed.serving, week=speed.serving_week),
    "booking_speed": _module("timing.bookings", booking_speed=speed.bookings),
    "router_speed": _module("timing.router", router=speed.router),
    "loading": _module("timing.loading", loading=speed.loading),
    "population": _module("timing.population", population=speed.population),
    "demand_speed": _module("timing.demand", demand=speed.demand),
    "environment": _module("timing.environment", env_gap=speed.env_gap, env_speed=speed.env_speed),
    "replay_speed": _module("timing.replay", replay=speed.replay),
    "budgets": Benchmark(
        "python scripts/check_budgets.py --device gpu --save", {"budgets": speed.budgets}
    ),
}


def show(name: str, results: dict[str, Any]) -> None:
    """Print a benchmark's tables, as the manual would have them."""
    as_saved = json.loads(json.dumps(results))
    for table in BENCHMARKS[name].tables.values():
        if (found := table(as_saved)).rows:
            print(f"\n{markdown_table(*found)}", flush=True)
