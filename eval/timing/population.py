"""Five days of synthetic trips from 100,000 cells of population, in each kind of file.

python -m eval.timing.population
"""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapefile

from eval.harness import in_fresh_process, peak_mb, save, size
from eval.tables import show
from od2n_jax.api.synthetic_trips import make_demand

CELLS, FLOWS, TRIPS_AN_HOUR = size((100_000, 2_000_000, 10_000), (400, 1_000, 100))
STEP_DEGREES, CORNERS = 0.002, 24
CASES: dict[str, dict[str, Any]] = {
    "points in CSV": {"population": "cells.csv"},
    "polygons in GeoJSON": {"population": "cells.geojson"},
    "polygons in a shapefile": {"population": "cells.shp"},
    "points in CSV, with flows": {"population": "cells.csv", "flows": "flows.csv"},
}


def write_files(folder: Path) -> None:
    rng, side = np.random.default_rng(0), int(np.ceil(np.sqrt(CELLS)))
    lat, lon = STEP_DEGREES * np.array(np.divmod(np.arange(CELLS), side)) + [[40], [-75]]
    cells = pl.DataFrame(
        {
            "GEOID": [f"06{number:013}" for number in range(CELLS)],
            "population": rng.poisson(40, CELLS),
            "jobs": (5 * rng.pareto(1.5, CELLS)).astype(int),
        }
    )
    cells.with_columns(lat=lat, lon=lon).write_csv(folder / "cells.csv")
    home, work = (cells["GEOID"].gather(end) for end in rng.integers(CELLS, size=(2, FLOWS)))
    flows = pl.DataFrame({"w_geocode": work, "h_geocode": home}).with_columns(S000=1)
    flows.write_csv(folder / "flows.csv")
    turn = -2 * np.pi * (np.arange(CORNERS + 1) % CORNERS) / CORNERS
    ring = STEP_DEGREES / 2 * np.column_stack([np.cos(turn), np.sin(turn)])
    features = []
    with shapefile.Writer(folder / "cells.shp") as layer:
        for name in cells.columns:
            layer.field(name, "C", 15)
        for record, *centre in zip(cells.to_dicts(), lon, lat, strict=True):
            rings = [(ring + centre).round(6).tolist()]
            layer.poly(rings)
            layer.record(**record)
            polygon = {"type": "Polygon", "coordinates": rings}
            features.append(json.dumps({"properties": record, "geometry": polygon}))
    (folder / "cells.geojson").write_text(f'{{"features": [{", ".join(features)}]}}')


def measure(case: str, folder: Path) -> dict[str, Any]:
    """A fresh process's time includes starting Python."""
    files = {flag: folder / name for flag, name in CASES[case].items()}
    model: Any = files if "flows" in files else files | {"mean_trip_km": size(5, 1)}
    volume: Any = {"trips_per_hour": TRIPS_AN_HOUR, "days": 5, "date": "2024-05-21"}
    trips = make_demand(**model, **volume, out=folder / "trips.csv")
    return {
        "case": case,
        "trips": len(trips),
        "file_mb": round(sum(path.stat().st_size for path in files.values()) / 1e6),
        "processor_s": round(time.process_time(), 1),
        "peak_mb": peak_mb(),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(write_files, Path(folder))
        cases = [in_fresh_process(measure, case, Path(folder)) for case in CASES]
    show("population", save("population", {"cases": cases}))


if __name__ == "__main__":
    main()
