"""GeoJSON and shapefiles. Areas, shapefiles and reprojection need the `geo` extra."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs.formats.cells import tidy
from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.formats.files import Source
from od2n_jax.inputs.formats.shapefiles import MALFORMED, compact, read_shapes
from od2n_jax.inputs.formats.text import Text
from od2n_jax.inputs.reading import Reading, listed, quoted
from od2n_jax.runtime.errors import InputError

_Geometry = Any  # as GeoJSON spells it, unchecked
_DEGREES = ("CRS84", ":4326")
# How many times longer than its base, and than its zone is wide, a spike is if it is a mistake.
_NEEDLE = 50
# An outline may stray from its zone by this share of the zone's width.
_DETAIL = 0.005
_DATE_LINE_DEGREES = 30


class Map(NamedTuple):
    """The features of one layer."""

    label: str
    fields: list[str]
    records: pl.DataFrame  # `row`, from 1, and each field's text under its position
    geometries: list[_Geometry]
    crs: str | None  # as the file states it; None for degrees


class Footprint(NamedTuple):
    """Where some features are, in their layer's coordinates."""

    x: float
    y: float
    spikes: int = 0  # stray corners that were ignored
    rings: Sequence[NDArray[np.float64]] = ()  # [N, 2] each, simplified and anticlockwise


def read_map(source: Source, beside: Sequence[Source], reading: Reading) -> Map:
    """`beside` holds the other files of the same archive, if any."""
    if source.kind == "json":
        return _read_geojson(source, reading)
    return _map(source.label, *read_shapes(source, beside, reading))


def only_map(found: Sequence[Source], reading: Reading) -> Map | None:
    """The one map among a file's sources, if it has any."""
    layers = [source for source in found if source.kind in ("json", "shapefile")]
    if len(layers) > 1:
        labels = listed([layer.label for layer in layers])
        raise InputError(f"{labels} are each a map. Unpack the archive and give one of them.")
    return read_map(layers[0], found, reading) if layers else None


def is_area(geometry: _Geometry) -> bool:
    return isinstance(geometry, Mapping) and geometry.get("type") in ("Polygon", "MultiPolygon")


@np.errstate(all="ignore")  # a centroid that is no number is refused where degrees are checked
def place(layer: Map, rows: Sequence[int]) -> Footprint:
    """Some features' joint centroid, and their outline."""
    geometries = [layer.geometries[row - 1] for row in rows]
    unusable = InputError(
        f"{layer.label}, feature {rows[0]}: the geometry is missing or malformed. Give the stop a "
        "point or an outline, or remove it."
    )
    try:
        if geometries[0]["type"] == "Point":
            x, y, *_ = geometries[0]["coordinates"]
            return Footprint(float(x), float(y))
        shapely = from_extra("shapely", layer.label)
        try:
            shapes = [shapely.geometry.shape(geometry) for geometry in geometries]
            parts, spikes, outline = shapely.get_parts(shapes), 0, []
            if crosses := _crosses_date_line(shapely.get_coordinates(parts)):
                parts = shapely.transform(parts, lambda xy: xy + (xy[:, :1] < 0) * [360, 0])
            for i in np.flatnonzero(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON):
                parts[i], strays = _mended(parts[i])
                spikes, shell = spikes + strays, parts[i].exterior
                ring = shell.simplify(
                    _DETAIL * np.ptp(shapely.get_coordinates(shell), axis=0).max()
                )
                outline.append(shapely.get_coordinates(ring)[:: 1 if ring.is_ccw else -1])
            point = shapely.GeometryCollection(list(parts)).centroid
            if crosses:  # a ring that straddles the meridian stays whole, and so runs past 180
                outline = [
                    ring - (ring[:, 0].min() >= 180) * np.array([360, 0]) for ring in outline
                ]
            return Footprint(point.x - 360 * (crosses and point.x > 180), point.y, spikes, outline)
        except shapely.errors.ShapelyError as error:
            raise unusable from error
    except InputError:
        raise
    except MALFORMED as error:
        raise unusable from error


def points_of(layer: Map, rows: Iterable[int]) -> NDArray[np.float64] | None:
    """[N, 2] if each of these features is a sound point. That needs no extra."""
    geometries = [layer.geometries[row - 1] for row in rows]
    try:
        if all(geometry["type"] == "Point" for geometry in geometries):
            return np.array([[*each["coordinates"]][:2] for each in geometries], float)[:, [0, 1]]
    except MALFORMED:
        pass
    return None


def shapes_of(layer: Map, rows: Iterable[int]) -> NDArray[np.object_]:
    """[N] shapely's geometries, and None where a feature has none. `place` is slow for many."""
    shapely, shapes = from_extra("shapely", layer.label), []
    for row in rows:
        geometry = layer.geometries[row - 1]
        try:
            shapes.append(shapely.geometry.shape(geometry) if geometry else None)
        except (shapely.errors.ShapelyError, *MALFORMED) as error:
            raise InputError(
                f"{layer.label}, feature {row}: the geometry is malformed. Give it a point or an "
                "outline, or remove it."
            ) from error
    return np.array(shapes, object)


@np.errstate(all="ignore")
def mend_shapes(shapes: Any) -> list[int]:
    """Take stray corners out of the areas, as `place` does. Returns those that had any."""
    import shapely

    west, south, east, north = shapely.bounds(shapes).T
    area, mended = shapely.area(shapes), []
    thin = (area > 0) & (_NEEDLE * area < (east - west) ** 2 + (north - south) ** 2)
    areas = np.isin(
        shapely.get_type_id(shapes),
        [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON],
    )
    for at in np.flatnonzero(thin & areas).tolist():
        parts, spikes = zip(
            *(_mended(part) for part in shapely.get_parts(shapes[at]) if part.area), strict=True
        )
        if any(spikes):
            shapes[at] = shapely.MultiPolygon(parts)
            mended.append(at)
    return mended


def shapes_in_degrees(label: str, shapes: Any, crs: str | None, flag: str) -> Any:
    """If they straddle the 180th meridian, their longitudes run on past it."""
    import shapely

    def moved(corners: NDArray[np.float64]) -> NDArray[np.float64]:
        if crs and len(corners):
            corners = np.column_stack(to_degrees(label, corners[:, 0], corners[:, 1], crs, flag))
        return corners + (corners[:, :1] < 0) * [360 * _crosses_date_line(corners), 0]

    return shapely.transform(shapes, moved)


@np.errstate(all="ignore")
def centroids(shapes: Any) -> NDArray[np.float64]:
    """[2, N] x and y, which are NaN where a shape is missing or empty."""
    import shapely

    return np.asarray(shapely.bounds(shapely.centroid(shapes))[:, :2].T)


def outlines_of(shapes: Any) -> list[list[NDArray[np.float64]]]:
    """For each of some shapes in degrees, the rings that a `Footprint` has, to about a metre."""
    import shapely

    parts, owner = shapely.get_parts(shapes, return_index=True)
    areas = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & (shapely.area(parts) > 0)
    rings = shapely.get_exterior_ring(parts[areas])
    west, south, east, north = shapely.bounds(rings).T
    rings = shapely.simplify(rings, _DETAIL * np.maximum(east - west, north - south))
    rings = np.where(shapely.is_ccw(rings), rings, shapely.reverse(rings))
    ends = np.cumsum(shapely.get_num_coordinates(rings))
    corners = np.split(shapely.get_coordinates(rings).round(5), ends)[:-1]
    outlines: list[list[NDArray[np.float64]]] = [[] for _ in shapes]
    for at, ring in zip(owner[areas].tolist(), corners, strict=True):
        outlines[at].append(ring)
    return outlines


def _crosses_date_line(corners: NDArray[np.float64]) -> bool:
    """Whether [N, 2] corners are degrees that lie on both sides of the 180th meridian."""
    x = corners[:, 0]
    near = (np.abs(np.abs(x) - 180) < _DATE_LINE_DEGREES) & (np.abs(corners[:, 1]) <= 90)
    return bool(near.all() and (x < 0).any() and (x > 0).any())


def _mended(polygon: Any) -> tuple[Any, int]:
    """A polygon without its stray corners, and their number."""
    import shapely

    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]
    shell, *holes = sound = [_without_spikes(ring) for ring in rings]
    return shapely.Polygon(shell, holes), sum(map(len, rings)) - sum(map(len, sound))


def _without_spikes(ring: NDArray[np.float64]) -> NDArray[np.float64]:
    """[N, 2] corners. One mistyped digit makes a long needle, which would drag the centroid off."""
    out = np.linalg.norm(ring - np.median(ring, axis=0), axis=1)
    far = out > _NEEDLE * np.quantile(out, 0.75)
    kept = np.flatnonzero(~far)
    bridges = np.linalg.norm(ring[kept] - np.roll(ring[kept], -1, axis=0), axis=1)
    base = bridges[far[(kept + 1) % len(ring)]]
    is_needle = far.any() and len(kept) > 2 and _NEEDLE * base.max() < out[far].min()
    return ring[kept] if is_needle else ring


class InDegreesError(InputError):
    """Coordinates that were said to be projected are not."""


def to_degrees(
    label: str, x: NDArray[np.float64], y: NDArray[np.float64], crs: str, flag: str = "--stops-crs"
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Longitude and latitude from eastings and northings in a coordinate system."""
    pyproj = from_extra("pyproj", label)
    try:
        system = pyproj.CRS(crs)
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{label}: {quoted(crs)} is no known coordinate system. Give its code, as in "
            f"{flag} EPSG:2263."
        ) from error
    if system.is_projected and np.abs([x, y]).max() <= 180:
        raise InDegreesError(
            f"{label} seems to be in degrees already, not in {system.name}. Give {flag} EPSG:4326."
        )
    return transformer.transform(x, y)


def _read_geojson(source: Source, reading: Reading) -> Map:
    text = Text(source, reading)
    try:
        # Numbers stay as they are spelt, since they may be ids.
        document = json.loads(text.whole(), parse_float=_Spelt, object_hook=compact)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source.label} is not valid JSON ({error}). Export it again.") from error
    text.note_guess()
    try:
        features = document["features"]
        records = [dict(feature.get("properties") or {}) for feature in features]
        for record, feature in zip(records, features, strict=True):
            if "id" in feature:
                record.setdefault("id", feature["id"])
        geometries = [feature.get("geometry") for feature in features]
        crs = str((document.get("crs") or {}).get("properties", {}).get("name", _DEGREES[0]))
    except MALFORMED as error:
        raise InputError(
            f"{source.label} is JSON, but not a GeoJSON FeatureCollection. Export it as one, or as "
            "CSV."
        ) from error
    numbered = dict(enumerate(records, start=1))
    return _map(source.label, numbered, geometries, None if crs.endswith(_DEGREES) else crs)


class _Spelt(float):
    """A number that remembers its spelling, so that the id 5329.10 keeps its last zero."""

    __slots__ = ("_text",)

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def _map(
    label: str, records: dict[int, dict[str, Any]], geometries: list[_Geometry], crs: str | None
) -> Map:
    def spelt(value: object) -> str | None:
        whole = type(value) is float and value.is_integer()
        text = f"{value:.0f}" if whole else str(value)
        return None if value is None else text.encode(errors="replace").decode()

    if not records:
        raise InputError(f"{label} has no features. Export the map again.")
    fields = list(dict.fromkeys(field for record in records.values() for field in record))
    cells = [
        tidy(pl.Series(str(position), [spelt(r.get(field)) for r in records.values()], pl.String))
        for position, field in enumerate(fields)
    ]
    rows = pl.Series("row", list(records))
    return Map(label, fields, pl.DataFrame([rows, *cells]), geometries, crs)
