"""Stops and synthetic demand for a city, from a bus feed and a grid of residents and jobs.

    python examples/gravity_demand.py FEED.zip GRID.csv NEW_FOLDER

The grid has a row for each cell, with the columns lat, lon, population and jobs. The demand is a
gravity model: it is made up, and fit only for trying OD2N out.
"""

import argparse
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances, pairwise_distances_argmin

KM_A_DEGREE = 111.2
REACH_KM = 3  # trips become e times rarer with each such distance

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("feed", type=Path)
parser.add_argument("grid", type=Path)
parser.add_argument("out", type=Path, help="a new folder, for stops.csv and od_matrix.csv")
parser.add_argument("--stops", type=int, default=120, help="the most stops to choose")
parser.add_argument("--trips-per-hour", type=float, default=600)
given = parser.parse_args()
if given.out.exists():
    parser.error(f"{given.out} exists already. Name a new folder.")

grid = pl.read_csv(given.grid, columns=["lat", "lon", "population", "jobs"], null_values="NA")
residents, jobs = (grid[name].fill_null(0).to_numpy() for name in ("population", "jobs"))
with zipfile.ZipFile(given.feed) as feed:
    stops = pl.read_csv(feed.read("stops.txt"), infer_schema=False)
stops = stops.select("stop_id", "stop_name", "stop_lat", "stop_lon")

to_km = KM_A_DEGREE * np.array([1, np.cos(np.radians(grid["lat"][0]))])
cells_km = grid.select("lat", "lon").to_numpy() * to_km
stops_km = stops.select("stop_lat", "stop_lon").cast(pl.Float64).to_numpy() * to_km

# Group the cells by where people are, and take the feed's stop that is nearest to each group.
groups = KMeans(given.stops, random_state=0).fit(cells_km, sample_weight=residents + jobs)
chosen = np.unique(pairwise_distances_argmin(groups.cluster_centers_, stops_km))
stops, stops_km = stops[chosen], stops_km[chosen]

nearest = pairwise_distances_argmin(cells_km, stops_km)
homes, work = (np.bincount(nearest, people, len(stops)) for people in (residents, jobs))
pull = np.outer(homes, work) * np.exp(-pairwise_distances(stops_km) / REACH_KM)
np.fill_diagonal(pull, 0)
origin, destination = np.nonzero(pull)
matrix = {
    "origin": stops["stop_id"][origin],
    "destination": stops["stop_id"][destination],
    "trips_per_hour": given.trips_per_hour * pull[origin, destination] / pull.sum(),
}

given.out.mkdir(parents=True)
stops.write_csv(given.out / "stops.csv")
pl.DataFrame(matrix).write_csv(given.out / "od_matrix.csv", float_precision=6)
print(f"Wrote the stops and their synthetic demand to {given.out}")
