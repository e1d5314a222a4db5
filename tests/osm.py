"""Tiny OpenStreetMap files on the equator, where a unit east or north is one kilometre."""

from pathlib import Path
from xml.sax.saxutils import quoteattr

from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import parse_settings

KM = 1 / 111.19508  # in degrees
SQUARE = {1: (0, 0), 2: (1, 0), 3: (1, 1), 4: (0, 1)}
CORNERS = (0, 0), (1, 0)
STREET = {"highway": "residential", "maxspeed": "60"}  # a bus takes two minutes a kilometre
ONE_WAY = STREET | {"oneway": "yes"}
RIVER = {"waterway": "river"}


def degrees(x, y, east=0):
    return f"{y * KM:.7f}", f"{(east + x * KM + 180) % 360 - 180:.7f}"


def osm(nodes, *ways, node_tags=None, east=0, ways_first=False, relations=()):
    """Nodes are ids with places in km. A way is its nodes and tags, and ways have ids from 1.

    A relation is its members, as in "from:w1 via:n5 to:w2", and its tags.
    """

    def tagged(tags):
        return "".join(f'<tag k="{key}" v={quoteattr(str(value))}/>' for key, value in tags.items())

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
    for number, (members, tags) in enumerate(relations, 1):
        body.append(f'<relation id="{number}">')
        for role, ref in (member.split(":") for member in members.split()):
            kind = {"n": "node", "w": "way"}[ref[0]]
            body.append(f'<member type="{kind}" ref="{ref[1:]}" role="{role}"/>')
        body.append(f"{tagged(tags)}</relation>")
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


def city(extract, *places, east=0, **settings):
    return City(parse_settings(write_town(extract, *(places or CORNERS), east=east) | settings))


def km(extract, *places, **more):
    return city(extract, *places, **more).streets.drives[1].round(2).tolist()


def warnings(town):
    _ = town.substrate
    return " ".join(caution.text for caution in town.cautions)
