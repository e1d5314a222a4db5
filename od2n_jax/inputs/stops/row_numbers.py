"""A stops table's column called index, which may be its ids or be left over from pandas."""

from dataclasses import replace

from od2n_jax.inputs.formats.cells import as_number, numbers
from od2n_jax.inputs.formats.columns import INDEX_NAMES, plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.reading import Harm, Reading, quoted
from od2n_jax.inputs.stops.lookup import Alias


def without_row_numbers(
    table: Table, reading: Reading, most_rows: int
) -> tuple[Table, list[Alias]]:
    """The names serve as ids unless only the index can. A sound index still finds each stop."""
    roles = ["stop_id", "stop_name"]
    if "stop_id" in reading.columns or not set(roles) <= table.found.keys():
        return table, []
    column = table.column("stop_id")
    if plain(column) not in INDEX_NAMES:
        return table, []
    _, index, names = table.read(roles, reading, most_rows)
    by_name = replace(table, found={k: at for k, at in table.found.items() if k != "stop_id"})
    if index.has_nulls() or index.is_duplicated().any() or not numbers(names).has_nulls():
        return by_name, []
    if names.has_nulls() or names.is_duplicated().any():
        return table, []
    owners = {_key(number): name for number, name in zip(index, names, strict=True)}
    for name in (name for name in names if owners.get(_key(name), name) != name):
        reading.warn(
            Harm.PARTIAL,
            f"{table.label}: {quoted(name)} is the name of one stop and the {column} of another, "
            f"so other files find stops by name only. If they give the {column}, add --columns "
            f"stop_id={column}.",
        )
        return by_name, []
    return by_name, [*map(Alias, index, names, names)]


def _key(text: str) -> object:
    number = as_number(text)
    return text if number is None else number
