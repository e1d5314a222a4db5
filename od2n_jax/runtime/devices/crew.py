"""Processes that share the host's work in Python, which one process does on one core."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from od2n_jax.runtime.devices.backends import as_command, unaltered_since
from od2n_jax.runtime.devices.cache import ignore_cache_errors
from od2n_jax.runtime.errors import InputError

Result = TypeVar("Result")

_ONE_CORE = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1", "OMP_NUM_THREADS": "1"}
_INHERITED = (
    *("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"),
    *("jax_enable_x64", "jax_default_prng_impl", "jax_threefry_partitionable"),
)
_for_life = ExitStack()


class Crew:
    """Each hand is a process that starts when it is first needed, and keeps what it is given."""

    def __init__(self, size: int) -> None:
        import jax
        from loky import ProcessPoolExecutor

        settings = {name: jax.config.values[name] for name in _INHERITED}
        given = os.getpid(), settings, bool(unaltered_since())
        self._hands = [
            ProcessPoolExecutor(1, initializer=_begin, initargs=given, env=_ONE_CORE)
            for _ in range(size)
        ]

    def map(
        self, work: Callable[..., Result], jobs: Sequence[tuple], numbers: Sequence[int] = ()
    ) -> list[Result]:
        """`work(*job)` for each. Jobs of one number, by default their place, go to one hand."""
        from loky import BrokenProcessPool

        shares: dict[int, list[int]] = {}
        for place, number in enumerate(numbers or range(len(jobs))):
            shares.setdefault(number % len(self._hands), []).append(place)
        found: dict[int, Result] = {}
        try:
            begun = [
                (own, self._hands[hand].submit(_each, work, [jobs[place] for place in own]))
                for hand, own in shares.items()
            ]
            for own, share in begun:
                found.update(zip(own, share.result(), strict=True))
        except BrokenProcessPool as error:
            raise InputError(
                "A process that books riders was ended, perhaps for want of memory. Lower --batch, "
                "or run on fewer cores."
            ) from error
        return [found[place] for place in range(len(jobs))]

    def dismiss(self) -> None:
        for hand in self._hands:
            hand.shutdown(kill_workers=True)


@contextmanager
def crew_of(size: int) -> Iterator[Crew | None]:
    """None, if this process would do as well."""
    crew = Crew(size) if size > 1 else None
    try:
        yield crew
    finally:
        if crew:
            crew.dismiss()


def _each(work: Callable[..., Result], jobs: Sequence[tuple]) -> list[Result]:
    return [work(*job) for job in jobs]


def _begin(parent: int, settings: dict[str, Any], of_a_command: bool) -> None:
    """A hand leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if of_a_command:
        _for_life.enter_context(as_command())
    ignore_cache_errors()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    import jax

    for name, value in settings.items():
        jax.config.update(name, value)
