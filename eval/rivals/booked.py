"""The reference requests as they were made, against the same riders booked the day before.

python -m eval.rivals.booked
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from eval.harness import REFERENCE, Flags, few, in_parallel, save, sized
from eval.rivals.rows import command_line, compared, is_whole
from eval.tables import show
from eval.tables.cells import Row
from od2n_jax.demand.requests import plain_wishes
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.settings import parse_settings

NOTICES = (0, 30)
CASES: dict[str, Flags] = {
    "--fleet 10": {"fleet": 10, "sample": 1},
    "--fleet 10 --sample 0.05": {"fleet": 10, "sample": 0.05},
    "--fleet 3 --sample 0.005": {"fleet": 3, "sample": 0.005},
}
KINDS = {"as made": False, "booked": True}


class Job(NamedTuple):
    """The days of one case, which share their shapes."""

    days: list[Flags]
    booked: bool


def booked_requests() -> pl.DataFrame:
    """Each rider asks 24 hours sooner, to leave at the time of the real request."""
    day = pl.read_csv(REFERENCE["requests"], try_parse_dates=True)
    made = pl.col("request_time")
    return day.with_columns(made.dt.offset_by("-1d"), depart_after=made)


def riders(flags: Flags) -> list[list[int]]:
    """When each is ready, from where and to where."""
    scenario = load_scenario(parse_settings(sized(REFERENCE | flags)))
    ready_s = (scenario.wishes or plain_wishes(scenario.requests)).ready_s
    return sorted(np.column_stack([ready_s, *scenario.requests[1:]]).tolist())


def run(job: Job) -> dict[str, list[Row]]:
    results: dict[str, list[Row]] = defaultdict(list)
    for flags in job.days:
        rivals = ["assignment"]
        if job.booked:
            as_made, flags = flags, flags | {"requests": booked_requests()}
            if riders(flags) != riders(as_made):
                raise RuntimeError(f"Booking changes who is sampled under {as_made}.")
            rivals += ["ortools"] * (flags["sample"] < 0.01)  # more riders take it very long
        for notice in NOTICES:
            results[f"mcts --notice {notice}"] += compared(flags | {"notice": notice}, ["mcts"])
        for row in compared(flags, rivals):
            results[row["method"]].append(row)
    return dict(results)


def main() -> None:
    parser = command_line(__doc__, seeds=2)
    parser.add_argument("--fleet", type=int, choices=[3, 10], help="only its cases")
    options = parser.parse_args()
    shared = {"effort": options.effort, "end": options.end}
    jobs = {
        f"`{name}`, {kind}": Job(
            [shared | flags | {"seed": s} for s in range(options.seeds)], booked
        )
        for name, flags in few(CASES.items())
        if options.fleet in (None, flags["fleet"])
        for kind, booked in KINDS.items()
    }
    results = in_parallel(run, jobs)
    if is_whole(parser, options):
        save("booked", results)
    show("booked", results)


if __name__ == "__main__":
    main()
