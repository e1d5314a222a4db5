"""The routes that --drop-routes names."""

import difflib
import unicodedata
from collections.abc import Sequence

import polars as pl

from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.reading import Reading, counted, listed, quoted
from od2n_jax.runtime.errors import InputError

_NAMES = ("short", "long", "route_id")  # one route's short name may be another's id, and wins


def dropped_routes(
    feeds: Sequence[Feed], texts: Sequence[str], reading: Reading
) -> list[pl.Series]:
    """The ids of each feed's routes. A text is one name or, failing that, names with commas."""
    routes = pl.concat(feed.routes.with_columns(feed=at) for at, feed in enumerate(feeds))
    found = [routes.clear()]
    for text in texts:
        for name in [text] if len(_named(routes, text)) else filter(str.strip, text.split(",")):
            found.append(_named(routes, name))
            if found[-1].is_empty():
                raise _unknown(routes, name.strip())
    chosen = pl.concat(found).unique(maintain_order=True)
    if len(chosen):
        names = [f"{name} of {feeds[at].label}" for name, at in chosen["name", "feed"].rows()]
        reading.note(f"Dropped {counted(len(chosen), 'route')}: {listed(names, width=None)}.")
    return [chosen.filter(feed=at)["route_id"] for at in range(len(feeds))]


def _named(routes: pl.DataFrame, name: str) -> pl.DataFrame:
    name = unicodedata.normalize("NFC", name.strip())
    exactly = [pl.col(column) == name for column in _NAMES]
    in_any_case = [pl.col(column).str.to_lowercase() == name.lower() for column in _NAMES]
    return next(filter(len, map(routes.filter, exactly + in_any_case)), routes.clear())


def _unknown(routes: pl.DataFrame, name: str) -> InputError:
    known = {each.lower(): each for column in _NAMES for each in routes[column].drop_nulls()}
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {quoted(known[close[0]])}?" if close else ""
    names = routes["name"].unique(maintain_order=True).to_list()
    return InputError(
        f"--drop-routes: no route has the name or id {quoted(name)}.{hint} The routes are "
        f"{listed(names, 30)}."
    )
