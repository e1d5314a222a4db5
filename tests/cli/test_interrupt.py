import subprocess
import sys

import pytest

PROGRAM = """
import gc, signal, time
from od2n_jax.cli import interrupt

def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupt._GRACE_S = {grace_s}
with interrupt.exit_on_interrupt():
    try:
        {body}
    finally:
        print("tidied")
"""


@pytest.mark.parametrize(
    ("body", "grace_s", "out"),
    [
        pytest.param("ctrl_c()", 60, "tidied\n", id="raised"),
        pytest.param(
            "gc.callbacks.append(ctrl_c); gc.collect(); time.sleep(60)", 0.1, "", id="discarded"
        ),
    ],
)
def test_ctrl_c_ends_the_process_without_a_traceback(body, grace_s, out):
    command = [sys.executable, "-c", PROGRAM.format(body=body, grace_s=grace_s)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (130, out, "Interrupted.\n")
