"""One change at a time to `mcts --effort low`: the reference morning, 10 vehicles, five seeds.

python -m eval.learning.ablation
"""

from functools import partial

from eval.harness import (
    REFERENCE,
    Trial,
    in_parallel,
    play,
    save,
    seeds,
)
from eval.learning.changes import with_goal
from eval.tables import show

BASE = Trial(REFERENCE | {"fleet": 10, "effort": "low"}, seeds(5))


def flagged(**flags: object) -> Trial:
    return BASE._replace(flags=BASE.flags | flags)


def aiming(**changes: float) -> Trial:
    return BASE._replace(change=partial(with_goal, changes))


TRIALS = {
    "none": BASE,
    "no heat": aiming(heat=0.0),
    "prior: greedy scores": flagged(prior="greedy"),
    "horizon: 30 min": aiming(horizon=1.0),
    **{f"`--futures {count}`": flagged(futures=count) for count in (1, 256)},
    "`--forecast paper`": flagged(forecast="paper"),
}


def main() -> None:
    results = in_parallel(play, TRIALS)
    show("ablation", save("ablation", {"trials": results}))


if __name__ == "__main__":
    main()
