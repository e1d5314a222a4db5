"""Tiny OpenStreetMap files on the equator, where a unit east or north is one kilometre."""

from pathlib import Path

KM = 1 / 111.19508  # in degrees
SQUARE = {1: (0, 0), 2: (1, 0), 3: (1, 1), 4: (0, 1)}
STREET = {"highway": "residential", "maxspeed": "60"}  # a bus takes two minutes a kilometre


def degrees(x, y, east=0):
    return f"{y * KM:.7f}", f"{(east + x * KM + 180) % 360 - 180:.7f}"


def osm(nodes, *ways, node_tags=None, east=0, ways_first=False):
    """Nodes are ids with places in km, and each way is its nodes and its tags."""

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    points = [
        '<node id="{}" lat="{}" lon="{}">'.format(node, *degrees(*place, east))
        + f"{tagged((node_tags or {}).get(node, {}))}</node>"
        for node, place in nodes.items()
    ]
    lines = [
        f'<way id="{way}">' + "".join(f'<nd ref="{n}"/>' for n in refs) + f"{tagged(tags)}</way>"
        for way, (refs, tags) in enumerate(ways, 1)
    ]
    body = lines + points if ways_first else points + lines
    return "\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *body, "</osm>"])


def block(tags, **more):
    """A square whose south side has these tags. The way round by the other three is 3 km."""
    return osm(SQUARE, ([1, 2], tags), ([2, 3, 4, 1], STREET), **more)


def write_town(extract, *places, east=0):
    """Files in the current folder, with stops A, B and so on. Returns their settings."""
    rows = [",".join([chr(65 + n), *degrees(*place, east)]) for n, place in enumerate(places)]
    Path("stops.csv").write_text("\n".join(["stop_id,stop_lat,stop_lon", *rows]))
    Path("town.osm").write_bytes(extract if isinstance(extract, bytes) else extract.encode())
    return {"stops": "stops.csv", "streets": "town.osm"}
