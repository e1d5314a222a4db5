"""The benchmark that reaches furthest into the planner, and so breaks soonest when that changes."""

import subprocess
import sys
from pathlib import Path


def test_the_yardsticks_of_a_transition_give_the_planners_reward():
    """It stops if their rewards differ. A part of a benchmark is printed, and not saved."""
    command = [sys.executable, Path(__file__).parents[1] / "eval" / "speed.py", "transition"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert all(f"| {name} |" in done.stdout for name in ("JAX", "Numba", "NetworkX"))
