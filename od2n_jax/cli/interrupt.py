"""Making Ctrl-C end the process, promptly and without a traceback.

KeyboardInterrupt alone does not: Python discards one that lands in JAX's garbage-collection
callback, cannot raise one while XLA compiles, and can crash if it shuts down while XLA still works.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# Time for KeyboardInterrupt to unwind the command, which tidies up files that are being written.
_GRACE_S = 2.0
_CLEAR_LINE_AND_SHOW_CURSOR = "\r\x1b[2K\x1b[?25h"


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """After Ctrl-C, exit with status 130 as soon as the block ends or its grace runs out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    unwound = threading.Event()
    watcher = threading.Thread(target=_watch, args=(signals, unwound), daemon=True)
    watcher.start()
    earlier_wakeup, earlier_hook = signal.set_wakeup_fd(wakeup.fileno()), sys.unraisablehook

    def hide_interrupts(discarded: Any) -> None:
        if discarded.exc_type is not KeyboardInterrupt:
            earlier_hook(discarded)

    sys.unraisablehook = hide_interrupts
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier_wakeup)
        wakeup.close()
        unwound.set()
        watcher.join()
        signals.close()
        sys.unraisablehook = earlier_hook


def _watch(signals: socket.socket, unwound: threading.Event) -> None:
    while number := signals.recv(1):
        if number[0] == signal.SIGINT:
            unwound.wait(_GRACE_S)
            with suppress(OSError):
                sys.stdout.flush()
            with suppress(OSError):
                tidy = _CLEAR_LINE_AND_SHOW_CURSOR if os.isatty(2) else ""
                os.write(2, f"{tidy}Interrupted.\n".encode())
            os._exit(130)
