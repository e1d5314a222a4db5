"""The largest inputs that a run accepts. docs/limits.md gives the reasons."""

MAX_STOPS = 3_000
MAX_VEHICLES = 2_000
MAX_SEATS = 100_000  # of a vehicle, and people in a party
MAX_WINDOW_H = 72
MAX_TRANSFERS = 10
MAX_SIMULATIONS = 1_000_000
MAX_REQUESTS = 2_000_000  # in the window
MAX_ROWS = 50_000_000  # in the files of one flag together
MAX_FILE_BYTES = 8 * 10**9  # one file, packed or unpacked
MAX_WHOLE_FILE_BYTES = 10**9  # unpacked, for formats that are read whole: workbooks and maps
MAX_EXTRACT_BYTES = 500 * 10**6  # an OpenStreetMap file, as it lies on the disk
MAX_STREET_POINTS = 10_000_000  # along the roads in it that a bus may use

BYTES_PER_ROW = 150  # of memory while trips are read, to say what a refused run would need
BYTES_PER_PAIR = 200  # of memory for each pair of stops, likewise
BYTES_PER_REQUEST = 1_000  # of memory for each request of the window, likewise
