"""What more simulations buy `paper` and `uct`, and whether the paper's prior beats no prior.

Ten paired days with 10 vehicles, simulated on Manhattan with seeds that training and tuning did
not use. The days run in one process, and each is printed as it ends.

    python -m eval.service.paper_search
"""

from eval.harness import Figures, Trial, save, seeds
from eval.tables import show

PLANNERS = ("paper", "uct")
EFFORTS = ("default", "high")
DAYS = seeds(10, 1000)


def play_aloud(planner: str, effort: str) -> Figures:
    days = []
    for run in Trial({"planner": planner, "effort": effort, "fleet": 10}, DAYS).runs():
        day = {
            "served": 100 * run.summary["service_rate"],
            "trip_min": run.summary["mean_trip_min"],
            "plan_s": run.summary["timings"]["plan_s"],
        }
        print(f"{planner} {effort}, seed {run.scenario.settings.seed}: {day}", flush=True)
        days.append(day)
    return {figure: [day[figure] for day in days] for figure in days[0]}


def main() -> None:
    results = {
        f"{planner} {effort}": play_aloud(planner, effort)
        for effort in EFFORTS
        for planner in PLANNERS
    }
    show("paper_search", save("paper_search", {"trials": results}))


if __name__ == "__main__":
    main()
