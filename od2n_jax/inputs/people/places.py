"""Where the cells of a population file are: coordinates, well-known text or a map's shapes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats import maps
from od2n_jax.inputs.formats.cells import is_empty, numbers, refuse_cells
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.longitudes import median_longitude
from od2n_jax.inputs.positions import SWAPPED, Located, checked_degrees
from od2n_jax.inputs.reading import Reading, counted, listed
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.runtime.errors import InputError

ROLES = ("cell_lon", "cell_lat", "cell_shape")
_CRS_FLAG = "--population-crs"
# A cell is astray if it lies this far from the middle, and this many times further than most.
_ASTRAY_KM, _ASTRAY_TIMES = 500, 50


class CellPlaces(NamedTuple):
    """As in a `Population`."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    outlines: Sequence[Sequence[NDArray[np.float64]]] | None
    shapes: NDArray[np.object_] | None


def locate_cells(
    table: Table, rows: pl.DataFrame, layer: maps.Map | None, crs: str | None, reading: Reading
) -> tuple[pl.DataFrame, CellPlaces]:
    """The rows that have a place, and their places. Only an empty cell may lack one."""
    label, unit, shapes = table.label, "feature" if layer else "row", None
    crs = crs or (layer.crs if layer else None)
    if layer and (points := maps.points_of(layer, rows["row"])) is not None:
        x, y = points.T
    elif layer or "cell_shape" in table.found:
        shapes = maps.shapes_of(layer, rows["row"]) if layer else _from_text(table, rows)
        if mended := rows["row"].gather(maps.mend_shapes(shapes)).to_list():
            reading.note(
                f"{label}: ignored stray corners, far from the rest of {unit} {listed(mended)}."
            )
        shapes = maps.shapes_in_degrees(label, shapes, crs, _CRS_FLAG)
        x, y, crs = *maps.centroids(shapes), None
    else:
        x, y = (_coordinates(table, rows, role) for role in ROLES[:2])
    placed = ~np.isnan(x + y)
    counts = rows.select(pl.col("^(population|jobs)$")).sum_horizontal().to_numpy()
    for row in rows["row"].filter(~placed & (counts > 0))[:1]:
        raise InputError(
            f"{label}, {unit} {row}: the cell has people or jobs, but no place. Give it "
            f"{'a point or an outline' if layer else 'coordinates'}, or remove it."
        )
    if lacking := (~placed).sum():
        reading.note(f"{label}: left out {counted(lacking, 'empty cell')} with no place.")
    rows, x, y = rows.filter(placed), x[placed], y[placed]
    lon, lat = maps.to_degrees(label, x, y, crs, _CRS_FLAG) if crs else (x, y)
    cells = Located(label, "cell", _CRS_FLAG, lambda at: f"{unit} {rows['row'][at]}: the cell")
    lon = checked_degrees(cells, lat, lon, reading)
    _check_inhabited(cells, lat, lon)
    outlines = None if shapes is None else maps.outlines_of(shapes[placed])
    if shapes is None or not any(outlines or ()):
        return rows, CellPlaces(lat, lon, None, None)
    return rows, CellPlaces(lat, lon, outlines, shapes[placed])


def _check_inhabited(cells: Located, lat: NDArray[np.float64], lon: NDArray[np.float64]) -> None:
    """Unlike stops, cells are never a drawing, so more can be asked of them."""
    cells.refuse(
        lat, lon, (lat == 0) & (lon == 0), ", which is at sea. Give its position, or remove it"
    )
    # Most of South America lands here when it is swapped: south of Africa, and east of Argentina.
    at_sea = (lat < -35) & (lon > -56) & (lon < 90)
    cells.refuse(lat, lon, at_sea & at_sea.all(), f", which is at sea. They look {SWAPPED}")
    out_km = great_circle_km(lat, lon, np.median(lat), median_longitude(pl.Series(lon)))
    astray = out_km > max(_ASTRAY_KM, _ASTRAY_TIMES * np.quantile(out_km, 0.75, method="lower"))
    cells.refuse(lat, lon, astray, ", far from the others. Correct its position, or remove it")


def _coordinates(table: Table, rows: pl.DataFrame, role: str) -> NDArray[np.float64]:
    values = numbers(rows[role])
    faulty = values.is_null() & ~is_empty(rows[role])
    cause = "which is not a number. Give decimal degrees, such as -73.9770, or remove the row"
    refuse_cells(table.label, table.column(role), rows["row"], rows[role], faulty, cause)
    return values.to_numpy()


def _from_text(table: Table, rows: pl.DataFrame) -> Any:
    shapely, text = from_extra("shapely", table.label), rows["cell_shape"]
    shapes = shapely.from_wkt(text.to_numpy(), on_invalid="ignore")
    faulty = pl.Series(shapely.is_missing(shapes)) & ~is_empty(text)
    cause = (
        "which is no shape. Write it as well-known text, such as POINT (-73.977 40.761), or go by "
        "lat and lon with --columns cell_shape=none"
    )
    refuse_cells(table.label, table.column("cell_shape"), rows["row"], text, faulty, cause)
    return shapes
