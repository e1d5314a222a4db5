"""Whole commands on a city's raw files, each from a cold start. Run it on an idle machine.

The reference morning with the subway and without, and Porto Alegre, on seeds 0 to 2.

    python -m eval.timing.city
"""

import json
import tempfile
from pathlib import Path
from typing import Any

from eval.harness import DATA, REFERENCE, Flags, as_words, few, save, sized, timed, timed_run
from eval.service.lines import SUBWAY
from eval.tables import show

_FOLDER = DATA / "porto-alegre"
PORTO_ALEGRE: Flags = {
    "stops": _FOLDER / "stops.csv",
    "od_matrix": _FOLDER / "od_matrix.csv",
    "streets": _FOLDER / "poa_osm.pbf",
    "fixed_lines": _FOLDER / "poa_*.zip",
    "fixed_lines_date": "2019-05-14",
    "walk": 400,
    "fleet": 20,
}
WINDOWS = (("07:00", "09:00"), ("13:00", "15:00"))

_KEPT = "service_rate mean_trip_min requests served_fleet_only served_fixed_only served_both"


def subway(seed: int) -> dict[str, Any]:
    flags = REFERENCE | {"fleet": 10, "seed": seed}
    return {
        "without": timed_run(flags, Path("off")),
        "with": timed_run(flags | SUBWAY, Path("off")),
    }


def porto_alegre(flags: Flags) -> dict[str, Any]:
    """A run that `od2n verify` refuses stops the benchmark."""
    with tempfile.TemporaryDirectory() as folder:
        given = sized(PORTO_ALEGRE | flags) | {"out": Path(folder, "run")}
        cost = timed(["evaluate", *as_words(given)], Path("off"))
        check = timed(["verify", str(given["out"])], Path("off"))
        summary = json.loads((given["out"] / "summary.json").read_text())
    figures = {key: summary[key] for key in _KEPT.split()}
    print(flags, cost, check, figures, flush=True)
    return flags | cost | {"verify_s": check["seconds"]} | figures


def main() -> None:
    results = {
        "subway": [*map(subway, few(range(3)))],
        "porto_alegre": [
            porto_alegre({"start": start, "end": end, "fleet": fleet, "seed": seed})
            for start, end in few(WINDOWS)
            for fleet in few((0, 20))
            for seed in few(range(3))
        ],
    }
    save("city", results)
    show("city", results)


if __name__ == "__main__":
    main()
