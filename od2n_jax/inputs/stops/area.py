"""The part of a city that `--area` outlines."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.formats import maps
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import sources
from od2n_jax.inputs.formats.shapefiles import MALFORMED
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.runtime.errors import InputError

Area = Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.bool_]]
"""Whether points, given by latitude and longitude, lie inside."""


def read_area(path: Path, reading: Reading, crs: str | None = None) -> Area:
    """All the polygons of a map together. `crs` is for a file that states none."""
    found = sources(path)
    layers = [source for source in found if source.kind in ("json", "shapefile")]
    if len(layers) != 1:
        raise InputError(f"--area {path} is not one map. Give a GeoJSON file or a shapefile.")
    layer = maps.read_map(layers[0], found, reading)
    label, polygons = layer.label, [*filter(maps.is_area, layer.geometries)]
    if not polygons:
        raise InputError(f"--area {label} has no polygon. Draw the area as one.")
    if others := len(layer.geometries) - len(polygons):
        reading.note(f"{label}: passed over {counted(others, 'feature')} with no polygon.")
    shapely = from_extra("shapely", label)
    try:
        shapes = [shapely.geometry.shape(polygon) for polygon in polygons]
        outline = shapely.union_all(shapely.make_valid(shapes))
    except (*MALFORMED, shapely.errors.ShapelyError) as error:
        raise InputError(f"--area {label} has a malformed polygon. Export it again.") from error
    projected = (np.abs(shapely.get_coordinates(outline)) > (180, 90)).any()
    if system := layer.crs or (crs if projected else None):
        outline = shapely.transform(
            outline, lambda xy: np.column_stack(maps.to_degrees(label, xy[:, 0], xy[:, 1], system))
        )
    elif projected:
        raise InputError(
            f"The coordinates of --area {label} are not degrees of longitude and latitude. Name "
            "their system, as in --stops-crs EPSG:2263."
        )
    return lambda lat, lon: shapely.intersects_xy(outline, lon, lat)
