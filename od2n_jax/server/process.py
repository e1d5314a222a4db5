"""The server's process: its socket, the thread that follows the clock, and its end."""

import logging
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from od2n_jax.runtime.errors import InputError
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError

_log = logging.getLogger("od2n")
_TICK_S, _RETRY_S = 0.2, 2


def bound_socket(host: str, port: int) -> socket.socket:
    """Before any long work. It refuses callers until the server runs."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        bound = socket.socket(family, kind, protocol)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot listen on --host {host} --port {port}: {cause}. Give another."
        ) from error
    return bound


@contextmanager
def following_clock(operation: Operation, also: Callable[[], None] | None = None) -> Iterator[None]:
    """`also` is called after each tick."""
    stopped = threading.Event()

    def follow() -> None:
        pause_s = 0.0
        while not stopped.wait(pause_s):
            pause_s = _RETRY_S
            try:
                operation.tick()
                if also:
                    also()
                pause_s = 0.01 if operation.behind_s > 60 else _TICK_S
            except RefusalError:
                pass  # /healthz says why
            except Exception:
                _log.exception("The clock could not move on.")

    thread = threading.Thread(target=follow, daemon=True)
    if not operation.manual:
        thread.start()
    try:
        yield
    finally:
        stopped.set()
        if thread.is_alive():
            thread.join()


def answer_until_stopped(app: FastAPI, bound: socket.socket) -> None:
    """No log of calls is printed, since their paths name riders' requests."""
    config = uvicorn.Config(
        app, log_level="warning", server_header=False, ws="none", timeout_graceful_shutdown=5
    )
    # uvicorn raises the signal again when it has stopped, which must not end the process yet.
    earlier = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        uvicorn.Server(config).run([bound])
    finally:
        signal.signal(signal.SIGTERM, earlier)
