"""Notes and progress, on standard error."""

import datetime
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_EVERY_S = 10


def note(message: str) -> None:
    """Print a line as it is. Control characters from users' files are shown, not obeyed."""
    shown = _CONTROL.sub(lambda match: repr(match[0])[1:-1], message)
    print(shown, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1.

    A terminal gets a bar, which vanishes at the end. A log gets a line now and then.
    """
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if not (sys.stderr.isatty() and console.is_interactive):
        yield _logger(label)
        return
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)


def _logger(label: str) -> Callable[[float], None]:
    note(f"{label}...")
    began_s = time.monotonic()
    last_s, last_percent = began_s, 0

    def log(share: float) -> None:
        nonlocal last_s, last_percent
        percent, now_s = int(100 * share), time.monotonic()
        if percent > last_percent and now_s - last_s >= _LOG_EVERY_S:
            last_s, last_percent = now_s, percent
            left_s = (last_s - began_s) * (1 - share) / share
            note(f"{label}: {percent}%, about {datetime.timedelta(seconds=round(left_s))} left")

    return log
