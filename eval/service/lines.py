"""What it gains to plan with walking and with the subway, over routing with them afterwards.

The reference morning with 10 vehicles, on seeds 0 to 2. The walk alone gains little there, so it
is tried on simulated days too.

    python -m eval.service.lines
"""

from typing import Any

from eval.harness import DATA, REFERENCE, Flags, Trial, few, in_parallel, save
from eval.tables import show

WALK: Flags = {"walk": 500}
SUBWAY: Flags = WALK | {
    "fixed_lines": DATA / "nyc-subway" / "nyc_subway.zip",
    "fixed_lines_date": "2018-09-13",
}
SIMULATED_SEEDS = range(200, 212)

_SERVICES: dict[str, Flags] = {"neither": {}, "walking": WALK, "walking and the subway": SUBWAY}
_KEPT = "service_rate mean_trip_min requests served_fleet_only served_fixed_only served_both"


def one_day(flags: Flags) -> list[dict[str, Any]]:
    """Each timetable, routed with all that it was planned with and with more."""
    from od2n_jax.simulation.outcome import judge

    names = [*_SERVICES][: 3 if "requests" in flags else 2]
    runs = dict(zip(names, Trial(flags, [_SERVICES[name] for name in names]).runs(), strict=True))
    rows = []
    for index, routed in enumerate(names):
        day = runs[routed].scenario
        for planned in names[: index + 1]:
            timetable = runs[planned].timetable
            figures = judge(day.service, day.requests, None, timetable, None, day.access)[1]
            rows.append(_row(planned, routed, figures))
    if "requests" in flags:
        (alone,) = Trial(flags | SUBWAY, [{"fleet": 0}]).runs()
        rows.append(_row("no fleet", names[-1], alone.summary))
    return rows


def _row(planned: str, routed: str, figures: dict[str, Any]) -> dict[str, Any]:
    return {"planned": planned, "routed": routed} | {key: figures[key] for key in _KEPT.split()}


def main() -> None:
    real = REFERENCE | {"fleet": 10}
    simulated = {name: value for name, value in real.items() if name != "requests"}
    jobs = {f"reference {seed}": real | {"seed": seed} for seed in few(range(3))}
    jobs |= {f"simulated {seed}": simulated | {"seed": seed} for seed in few(SIMULATED_SEEDS)}
    results = in_parallel(one_day, jobs)
    save("lines", results)
    show("lines", results)


if __name__ == "__main__":
    main()
