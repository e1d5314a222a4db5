"""Damaging the run in the folder run/, and hearing what verification says."""

import json
from pathlib import Path

import pytest

from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.outputs.verify.violations import Violation

RUN = Path("run")


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert text.count(old) == 1
    Path(name).write_text(text.replace(old, new), encoding="utf-8")


def claim(**settings):
    """Let the stored run say that it was made under other settings."""
    summary = json.loads((RUN / "summary.json").read_text())
    summary["settings"] |= settings
    (RUN / "summary.json").write_text(json.dumps(summary))


def violation():
    with pytest.raises(Violation) as caught:
        verify_run(RUN)
    return caught.value.path.name, caught.value.row, caught.value.rule
