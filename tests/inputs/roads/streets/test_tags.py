import pytest

from od2n_jax.inputs.roads.streets.tags import VEHICLES, Admission, passage, road_of

VAN = VEHICLES["van"]


def tags(text):
    return dict(pair.replace("~", " ").split("=") for pair in text.split())


def speeds(text):
    """Of a van that is passing through."""
    road = road_of({"highway": "residential"} | tags(text), VAN)
    return tuple(kmh * (not private) for kmh, private in zip(road.kmh, road.private, strict=True))


OPEN_TO = {
    (True, True): [
        "",
        "highway=motorway oneway=no",
        "oneway=alternating",
        "oneway=yes oneway:bus=no",
        "oneway=-1 oneway:psv=no",
        "oneway=yes busway:left=opposite_lane",
        "oneway=yes lanes:psv:backward=1",
        "oneway=yes bus:lanes:backward=designated",
        "oneway=yes bus:backward=yes",
        "access=no bus=designated",
        "motor_vehicle=no psv=yes",
        "access=no motor_vehicle=yes",
        "access=psv",
        "bus=no minibus=yes",
        "access=no access:bus=yes",
        "oneway=yes oneway:motor_vehicle=no",
        "oneway:motor_vehicle=yes oneway:psv=no",
        "oneway:bicycle=yes",
        "maxheight=2.8 maxweight=3.5 maxlength=7",
        "maxheight=default",
        "maxheight=9'6\"",
        "maxweight=2 maxweight:bus=none",
        "maxweight:hgv=2",
        "vehicle=delivery;bus",
        "motorcar=no psv=yes",
        "access=no motorcar=yes",
        "highway=busway motorcar=no",
        "highway=track motorcar=yes",
        "highway=busway access=no",
        "highway=pedestrian psv=yes",
        "highway=service service=driveway bus=yes",
    ],
    (True, False): [
        "oneway=yes",
        "oneway=1",
        "highway=motorway",
        "junction=roundabout",
        "junction=circular",
        "oneway:bus=yes",
        "oneway:vehicle=yes",
        "oneway:motorcar=yes",
        "oneway=no oneway:motor_vehicle=yes",
        "maxheight:backward=2",
        "motor_vehicle:backward=destination",
        "oneway=yes oneway:bicycle=no",
        "oneway=yes busway:right=lane",
        "oneway=yes lanes:bus:backward=0",
        "oneway=yes bus=designated",
        "motor_vehicle:backward=no",
        "oneway=reversible oneway:bus=yes",
    ],
    (False, True): ["oneway=-1", "junction=roundabout oneway=-1", "bus:forward=no"],
    (False, False): [
        "oneway=reversible",
        "access=private",
        "access=destination",
        "maxheight=2,1~m",
        "maxheight=7'",
        "maxheight=4 maxheight:physical=210~cm",
        "maxheight=2 bus=yes",
        "maxwidth=1.8",
        "maxweight=2,500~kg",
        "smoothness=impassable",
        "access=yes motor_vehicle=no",
        "vehicle=no",
        "motor_vehicle=yes motorcar=no",
        "psv=yes bus=no",
        "access=no bus=unknown",
        "highway=busway bus=no",
        "highway=pedestrian",
        "highway=pedestrian access=yes",
        "highway=track",
        "highway=footway",
        "highway=platform bus=yes",
        "highway=construction construction=primary",
        "highway=service service=parking_aisle",
        "area=yes",
    ],
}


@pytest.mark.parametrize(("text", "due"), [(t, due) for due, of in OPEN_TO.items() for t in of])
def test_tags_decide_which_way_a_bus_may_drive(text, due):
    assert tuple(map(bool, speeds(text))) == due


@pytest.mark.parametrize(
    ("text", "limits_kmh"),
    [
        ("", (30, 30)),
        ("highway=primary", (60, 60)),
        ("maxspeed=50", (50, 50)),
        ("maxspeed=25~mph", (40.2336, 40.2336)),
        ("maxspeed=50 maxspeed:backward=20", (50, 20)),
        ("maxspeed=80 maxspeed:bus=60", (60, 60)),
        ("maxspeed=70;40", (40, 40)),
        ("maxspeed=FR:urban", (50, 50)),
        ("maxspeed=DE:zone20", (20, 20)),
        ("maxspeed=DE:zone:20", (20, 20)),
        ("maxspeed=GB:zone20", (32.18688, 32.18688)),
        ("maxspeed=none", (100, 100)),
        ("maxspeed=130", (100, 100)),
        *((f"maxspeed={junk}", (30, 30)) for junk in ("signals", "0", "-5", "nan", "")),
    ],
)
def test_a_bus_averages_half_the_limit(text, limits_kmh):
    assert speeds(text) == pytest.approx([limit / 2 for limit in limits_kmh])


@pytest.mark.parametrize(
    ("text", "due"),
    [
        ("barrier=bollard", "CLOSED"),
        ("barrier=tank_trap", "CLOSED"),
        ("barrier=yes", "CLOSED"),
        ("barrier=bollard psv=yes", "OPEN"),
        ("barrier=bollard bollard=rising motor_vehicle=no", "OPEN"),
        ("barrier=bollard bollard=rising bus=no", "CLOSED"),
        ("barrier=gate", "OPEN"),
        ("barrier=cattle_grid", "OPEN"),
        ("barrier=kerb", "OPEN"),
        ("barrier=kerb kerb=raised", "CLOSED"),
        ("barrier=kerb kerb=raised highway=crossing", "OPEN"),
        ("barrier=gate access=private", "PRIVATE"),
        ("barrier=gate access=no", "CLOSED"),
        ("barrier=gate motorcar=no", "CLOSED"),
        ("barrier=bollard bollard=rising motorcar=no", "OPEN"),
        ("barrier=gate locked=yes", "CLOSED"),
        ("barrier=height_restrictor maxheight=2.1", "CLOSED"),
        ("barrier=bus_trap motor_vehicle=no", "OPEN"),
    ],
)
def test_any_barrier_that_is_not_known_to_open_stops_a_bus(text, due):
    assert passage(tags(text), VAN) == Admission[due]
