"""Notes and progress: on standard error, in a log, or in a notebook."""

import html
import logging
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

from od2n_jax.runtime.console.time_left import in_words, time_left

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_EVERY_S = 10
_log = logging.getLogger("od2n")

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Given a label, it yields a function that takes the share done, from 0 to 1."""

_Show = Callable[[float, str], None]  # takes the share done, and the time left if it is known


class Voice(NamedTuple):
    """How long work tells its user what it finds, and how far it is."""

    note: Callable[[str], None]
    progress: Progress
    warn: Callable[[str], None] = lambda _: None  # of what no result would show


def note(message: str) -> None:
    """Print a line as it is. Control characters from users' files are shown, not obeyed."""
    shown = _CONTROL.sub(lambda match: repr(match[0])[1:-1], message)
    print(shown, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, say: Callable[[str], None] = note) -> Iterator[Callable[[float], None]]:
    """A terminal gets a bar, which vanishes at the end. Else `say` gets a line now and then."""
    with _bar(label, say) as show, _timed(show) as report:
        yield report


def within(
    report: Callable[[float], None], done: int, batch: int, total: int
) -> Callable[[float], None]:
    """What takes the share of a batch, which comes after `done` items out of the total."""
    return lambda share: report((done + share * batch) / total)


@contextmanager
def _timed(show: _Show) -> Iterator[Callable[[float], None]]:
    with time_left() as left:

        def report(share: float) -> None:
            left_s = left.after(share)
            show(share, "" if left_s is None or share >= 1 else in_words(left_s))

        yield report


@contextmanager
def _bar(label: str, say: Callable[[str], None]) -> Iterator[_Show]:
    if not sys.stderr.isatty():
        yield _logger(label, say)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if not console.is_interactive:
        yield _logger(label, say)
        return
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(label, total=None, left="")
        yield lambda share, left: bar.update(task, total=1, completed=share, left=left)


def _logger(label: str, say: Callable[[str], None]) -> _Show:
    say(f"{label}...")
    last_s, last_percent = time.monotonic(), 0

    def log(share: float, left: str) -> None:
        nonlocal last_s, last_percent
        percent, now_s = int(100 * share), time.monotonic()
        if percent > last_percent and now_s - last_s >= _LOG_EVERY_S:
            last_s, last_percent = now_s, percent
            say(f"{label}: {percent}%{left and ', '}{left}")

    return log


@contextmanager
def _python_progress(label: str) -> Iterator[Callable[[float], None]]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        with progress(label, _log.info) as show:
            yield show
        return
    from IPython.display import display

    def bar(share: float | None, left: str = "") -> dict[str, str]:
        value = "" if share is None else f' value="{share:.2f}"'
        page = f"<label>{html.escape(label)} <progress{value}></progress> {left}</label>"
        return {"text/html": page, "text/plain": f"{label}..."}

    handle, shown = display(bar(None), raw=True, display_id=True), bar(None)

    def update(share: float, left: str) -> None:
        nonlocal shown
        if bar(share, left) != shown:
            handle.update(shown := bar(share, left), raw=True)

    try:
        with _timed(update) as report:
            yield report
    finally:
        handle.update({"text/plain": ""}, raw=True)


COMMAND = Voice(note, progress, lambda text: note(f"Warning: {text}"))
PYTHON = Voice(_log.info, _python_progress, _log.warning)
SILENT = Voice(lambda _: None, lambda _: nullcontext(lambda _: None))
