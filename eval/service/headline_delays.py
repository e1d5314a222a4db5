"""The planner and its rivals under an operator's rules, when driving times vary by 20%.

python -m eval.service.headline_delays
"""

from eval.harness import Flags
from eval.rivals.rows import compared
from eval.service.headline import LINES, RULES, measure
from eval.tables.cells import Row

DELAYS: Flags = {"delays": 20}
PLANNERS = ("mcts", "greedy")
# The planners get one slack, which is never chosen on this day. Each rival gets its best.
SLACK = 0
RIVALS_SLACKS = (0, 10)


def run(flags: Flags) -> list[Row]:
    rivals = ["assignment", *LINES[flags["fleet"]]]
    return [
        row | {"method": row["method"] + f" --slack {slack}" * bool(slack)}
        for slack, methods in [(SLACK, PLANNERS), *((slack, rivals) for slack in RIVALS_SLACKS)]
        for row in compared(flags | {"slack": slack}, methods)
    ]


if __name__ == "__main__":
    measure("headline_delays", __doc__, RULES | DELAYS, run)
