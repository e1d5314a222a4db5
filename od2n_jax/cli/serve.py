import logging
import tempfile
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal

import typer

from od2n_jax.cli.flags import count, option, with_settings
from od2n_jax.cli.gtfs import checked_publisher
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings

_OWN = "start", "end", "out"
_EXTRA = "fastapi", "uvicorn", "google", "google.transit"


@with_settings(
    [name for name in Settings.model_fields if name not in _OWN],
    date="The first day, YYYY-MM-DD. Default: today.",
    requests="Requests that only settle the stops, and with --clock manual the date.",
)
def serve(
    settings: Settings,
    state: Annotated[
        Path | None, option("DIR", "The folder that holds the service, and all that it is told.")
    ] = None,
    port: Annotated[int, count("The port to listen on. 0 takes a free one.", 65_535, 0)] = 8000,
    host: Annotated[str, option("ADDRESS", "The address to listen on.")] = "127.0.0.1",
    clock: Annotated[
        Literal["wall", "manual"] | None,
        option("wall|manual", "With manual, only POST /v1/clock moves the time. Default: wall."),
    ] = None,
    demo: Annotated[
        bool,
        typer.Option("--demo", help="Run the sample town on a fast clock, with simulated riders."),
    ] = False,
    keep_days: Annotated[
        int | None, count("Days for which the log and past days are kept. Default: 30.", 1500, 0)
    ] = None,
    rate_limit: Annotated[int, count("Calls a second that one key may make.")] = 200,
    start: Annotated[
        str | None,
        option(
            "HH:MM", "When the service opens. Default: now, or with --end or --clock manual 09:00."
        ),
    ] = None,
    end: Annotated[str | None, option("HH:MM", "When it closes for good. Default: never.")] = None,
    agency: Annotated[str | None, option("NAME", "Who runs the buses, for the feeds.")] = None,
    agency_url: Annotated[str | None, option("URL", "Their website, which GTFS requires.")] = None,
    language: Annotated[str | None, option("TAG", "Of the stops' names, as in fr.")] = None,
) -> None:
    """Run a live service: an API, GTFS feeds and a dispatcher's board.

    The first start settles the flags. Later ones need only --state, and go on where the last ended.
    """
    if not all(map(find_spec, _EXTRA)):
        raise InputError(
            "od2n serve needs the serve extra. Install it from od2n's folder with "
            "`.venv/bin/pip install -e '.[serve]'`."
        )
    if not (state or demo):
        raise InputError("Give --state DIR, a folder to hold the service, or try --demo.")
    if demo and clock:
        raise InputError("--demo has a fast clock of its own. Leave out --clock.")
    publisher = checked_publisher(agency, agency_url, language)
    from od2n_jax.server.folder import Database, StateFolder

    hours = {name: given for name, given in (("start", start), ("end", end)) if given is not None}
    with ExitStack() as stack:
        path = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="od2n-demo-")))
        folder, flags = StateFolder(path, serving=True), settings.given() | hours
        stack.callback(folder.close)

        from od2n_jax.server.app import make_app
        from od2n_jax.server.demo import Townspeople, demo_flags
        from od2n_jax.server.keys import Keys
        from od2n_jax.server.opening import open_operation
        from od2n_jax.server.process import answer_until_stopped, bound_socket, following_clock

        bound = stack.enter_context(bound_socket(host, port))
        _show_notes(stack)
        note(f"Opening {folder.path}. The first time, compiling the planner takes a while.")
        flags, kind = (demo_flags(folder, flags), "demo") if demo else (flags, clock)
        operation = stack.enter_context(closing(open_operation(folder, flags, kind, keep_days)))
        if publisher:
            with folder.database.explained():
                facts = folder.facts()
                folder.settle(facts | {"publisher": facts.get("publisher", {}) | publisher})
        keys = Keys(Database(folder.path))  # its own connection, which waits for no write
        stack.callback(keys.database.close)
        if not any(role == "operator" for _, role, *_ in keys.listed()):
            with keys.database.explained():
                _, key = keys.add("operator")
            print(f"The operator's key, which is shown only this once: {key}", flush=True)
        app, is_demo = make_app(operation, keys, rate_limit), folder.facts()["clock"] == "demo"
        stack.enter_context(following_clock(operation, Townspeople(operation) if is_demo else None))
        bound.listen(2048)
        url = f"http://{f'[{host}]' if ':' in host else host}:{bound.getsockname()[1]}"
        now = operation.calendar.moment(operation.now_s)
        print(f"Serving on {url} at {now:%Y-%m-%d %H:%M}, {now.tzinfo} time.", flush=True)
        # A browser sends nothing of what follows the #.
        link = f"#key={keys.add('operator')[1]}" if is_demo else ""
        print(f"The board: {url}/board{link}\nThe driver's page: {url}/driver{link}", flush=True)
        answer_until_stopped(app, bound)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(self.format(record))


def _show_notes(stack: ExitStack) -> None:
    """What the dispatcher says of its inputs."""
    log, handler = logging.getLogger("od2n"), _Notes()
    stack.callback(log.setLevel, log.level)
    stack.callback(log.removeHandler, handler)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
