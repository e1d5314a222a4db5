"""Rebuild the built-in Manhattan stops and demand models. Needs the `geo` extra.

The zones and the trips are the New York City Taxi and Limousine Commission's (TLC).

    python train/manhattan.py [DATA_FOLDER]
"""

import csv
import io
import os
import sys
from pathlib import Path
from typing import get_args

from od2n_jax.demand.fit import ForecastName
from od2n_jax.inputs.manhattan import MODEL_FILE, STOPS_FILE
from od2n_jax.inputs.people.demand_file import save_models
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import write_atomically
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import background_of
from od2n_jax.scenario.settings import Settings

SOURCE = "Two composite weekdays of 2024 yellow-taxi trips, from NYC TLC trip records"


def build(data: Path, stops_file: Path, model_file: Path) -> None:
    shapes = data / "tlc" / "zones" / "taxi_zones.shp"
    zones = City(Settings(stops=shapes, stops_where=("borough=Manhattan",))).stops
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["stop_id", "stop_name", "stop_lat", "stop_lon"])
    for i in sorted(range(len(zones)), key=lambda i: int(zones.ids[i])):
        writer.writerow(
            [zones.ids[i], zones.names[i], f"{zones.lat[i]:.7f}", f"{zones.lon[i]:.7f}"]
        )
    write_atomically(stops_file, text.getvalue().encode())

    history = data / "manhattan-2024" / "history.csv"
    background = background_of(City(Settings(stops=stops_file, history=(history,))))
    models = {name: background.demand(name) for name in get_args(ForecastName)}
    save_models(model_file, models, background.stops.ids, SOURCE)


if __name__ == "__main__":
    default = os.environ.get("OD2N_DATA", Path(__file__).parents[2] / "shared" / "data")
    try:
        build(Path(sys.argv[1] if sys.argv[1:] else default), STOPS_FILE, MODEL_FILE)
    except InputError as error:
        sys.exit(f"Error: {error}")
    print(f"Wrote {STOPS_FILE} and {MODEL_FILE}")
