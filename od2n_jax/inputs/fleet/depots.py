"""Where vehicles start, from the user's file."""

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.cells import amounts
from od2n_jax.inputs.formats.columns import DEPOTS
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import TableLayout, open_table
from od2n_jax.inputs.reading import Harm, Reading, counted, quoted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.unused.suspects import doubt, holds_any
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.errors import InputError

_OF_SHIFTS = doubt(
    "(shift)?(start|end|open|opening|close|closing)(time|hours)?|opens|closes"
    "|(vehicle|passenger|seat|seating)?(seats|capacity)|.*wheelchair.*|(battery)?range(km)?",
    holds_any,
    Harm.PARTIAL,
    "All vehicles are alike, and on duty throughout. For others, give --shifts.",
)


def read_depots(path: Given, stops: Stops, fleet: int, reading: Reading) -> NDArray[np.int32]:
    """[F] stops. Without a column of `vehicles`, the fleet is dealt to the rows in turn."""
    table = open_table(path, TableLayout(DEPOTS, [["depot"]]), reading)
    roles = list(table.found)
    rows = table.read(roles, limits.MAX_STOPS)
    stop = stops.find(rows["depot"])
    if (stop == NO_STOP).any():
        i = int(np.argmax(stop == NO_STOP))
        row, text = rows["row"][i], rows["depot"][i]
        raise InputError(f"{table.label}, row {row}: {quoted(text)} {stops.why_unknown(text)}.")
    if "vehicles" in roles:
        vehicles = amounts(
            table.label, "vehicles", rows["row"], rows["vehicles"], table.decimal_comma
        )
        if (vehicles % 1).any():
            row = rows["row"][int(np.argmax(vehicles % 1))]
            raise InputError(f"{table.label}, row {row}: give a whole number of vehicles.")
        if vehicles.sum() != fleet:
            raise InputError(
                f"{table.label} places {counted(float(vehicles.sum()), 'vehicle')}, and --fleet is "
                f"{fleet}. Make the two agree, or remove the column to share the fleet evenly."
            )
        stop = np.repeat(stop, vehicles.astype(int))
    depots = np.resize(stop, fleet)
    spare = counted(len(stop) - fleet, "row gets", "rows get")
    unused = f" The last {spare} none." if len(stop) > fleet else ""
    reading.note(
        f"Depots: {counted(fleet, 'vehicle')} at {counted(len(set(depots.tolist())), 'stop')} from "
        f"{table.label} ({table.describe(roles)}).{unused}"
    )
    report_unused(table, [_OF_SHIFTS], reading)
    return depots
