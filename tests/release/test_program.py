import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize("program", ["program_v1.py", "program_v2.py"])
def test_a_program_written_against_a_release_still_runs(tmp_path, program):
    env = os.environ | {"PYTHONPATH": str(HERE.parents[1])}
    command = [sys.executable, HERE / program]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
