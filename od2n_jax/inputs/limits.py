"""The largest inputs that a run accepts. docs/reference/limits.md gives the reasons."""

MAX_STOPS = 3_000
MAX_VEHICLES = 2_000
MAX_WALK_M = 5_000
MAX_WALKS = 20_000_000  # between two stops
MAX_SEATS = 100_000  # of a vehicle, and people in a party
RANGES_KM = 0.001, 100_000  # the least and the most
MAX_WINDOW_H = 72
MAX_TRANSFERS = 10
TRAFFIC_FACTORS = 0.05, 20  # the least and the most
MAX_SIMULATIONS = 1_000_000
MAX_REQUESTS = 2_000_000  # in the window
MAX_CELLS = 1_000_000  # of a population file
MAX_FLOWS = 20_000_000  # rows of a file of commuting flows
MAX_SYNTHETIC_TRIPS = 5_000_000  # on all days together
MAX_SYNTHETIC_DAYS = 366
MAX_ROWS = 50_000_000  # in the files of one flag together
MAX_FILE_BYTES = 8 * 10**9  # one file, packed or unpacked
MAX_WHOLE_FILE_BYTES = 10**9  # unpacked, for formats that are read whole: workbooks and maps
MAX_EXTRACT_BYTES = 500 * 10**6  # an OpenStreetMap file on the disk, unless it is plain XML
MAX_STREET_POINTS = 10_000_000  # along the ways and the water that are read of it

BYTES_PER_ROW = 150  # of memory while trips are read, to say what a refused run would need
BYTES_PER_PAIR = 200  # of memory for each pair of stops, likewise
BYTES_PER_REQUEST = 1_000  # of memory for each request of the window, likewise
LEGS_AN_HOUR = 20  # of a vehicle, likewise

MAX_FEED_BYTES = 3 * 10**9  # the tables of a GTFS feed that are read, unpacked
MAX_FEED_CALLS = 25_000_000  # rows of its stop_times.txt, and calls of all feeds in a window
MAX_FEED_ROWS = 3_000_000  # of each of its other tables
BYTES_PER_CALL = 200  # of memory while a feed is read


def fleet_needs(vehicles: int) -> str:
    """What a fleet beyond the limit would need, as a sentence without its full stop."""
    return (
        f"This run would need about {vehicles * LEGS_AN_HOUR:,} decisions an hour, each weighing "
        f"{vehicles:,} plans"
    )
