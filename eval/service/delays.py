"""What delays and breakdowns cost, and what reacting to them saves.

Ten simulated Manhattan mornings with 10 vehicles, on seeds 0 to 9.

    python -m eval.service.delays
"""

from collections import defaultdict
from unittest.mock import patch

import polars as pl

from eval.harness import Figures, Flags, Trial, few, in_parallel, save, seeds, size
from eval.tables import show
from od2n_jax.routing import repair

RULES: Flags = {"fleet": 10, "dwell": 20, "transfer_time": 60}
DELAYS: Flags = {"delays": 20}
PROMISES: Flags = {"sample": 0.05, "notice": 0, "promise": 10}
ALLOWANCES = ((0, 0), (0, 120), (5, 0), (5, 60), (10, 60))  # slack, and seconds for a change

_COUNTS = "late", "stranded", "journeys_changed", "mean_delay_min", "promises", "promises_kept"


def cases() -> dict[str, Flags]:
    breakdowns = {"time": size("10:30", "09:05"), "vehicle_id": [8, 9], "event": "breakdown"}
    found = {
        "calm": {},
        "reacting": DELAYS,
        "never holding": DELAYS | {"longest_hold_s": 0},
        "not reacting": DELAYS | {"react": "off"},
        "breakdowns": {"events": pl.DataFrame(breakdowns)},
        "breakdowns, not reacting": {"events": pl.DataFrame(breakdowns), "react": "off"},
        "eight vehicles": {"fleet": 8},
    }
    for slack, seconds in few(ALLOWANCES):
        found[f"allowing {slack} {seconds}"] = DELAYS | {"slack": slack, "transfer_time": seconds}
    for slack in few((0, 5, 10)):
        found[f"promising {slack}"] = DELAYS | PROMISES | {"slack": slack}
    return found


def judge(flags: Flags) -> Figures:
    """`afterwards` is the percentage served of those who ask from 11:00."""
    flags, figures = RULES | flags, defaultdict(list)
    with patch.object(repair, "LONGEST_HOLD_S", flags.pop("longest_hold_s", repair.LONGEST_HOLD_S)):
        for run in Trial(flags, seeds(10)).runs():
            later = run.riders.filter(pl.col("request_s") >= size(11 * 3600, 0))["status"]
            figures["afterwards"].append(100 * int((later == "served").sum()) / len(later))
            figures["served"].append(100 * run.summary["service_rate"])
            figures["trip_min"].append(run.summary["mean_trip_min"])
            for name in _COUNTS:
                figures[name].append(run.summary.get(name) or 0)
    return dict(figures)


def main() -> None:
    show("delays", save("delays", in_parallel(judge, cases())))


if __name__ == "__main__":
    main()
