"""A study that was begun before rosters' breaks and OD tables' hours were read."""

import json
from pathlib import Path

import pytest

from od2n_jax import study
from od2n_jax.runtime.files.storage import read_tensors, write_tensors
from tests.inputs.town import STOPS

SHIFTS = "vehicle_id,start,end,stop_id\nvan,9:00,9:20,1\n"


@pytest.mark.parametrize(
    ("hour", "end_s", "flags"),
    [("", 33_600, None), ("hour", 33_600, "--od-matrix"), ("", 34_000, "--shifts")],
)
def test_days_that_were_read_otherwise_are_named(tmp_path, monkeypatch, hour, end_s, flags):
    monkeypatch.chdir(tmp_path)
    tables = {"stops": STOPS, "shifts": SHIFTS, "od_matrix": f"from,to,trips,{hour}\n1,2,60,9\n"}
    for name, text in tables.items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    base = {name: f"{name}.csv" for name in tables} | {"planner": "greedy", "end": "09:15"}
    design = {"base": base, "run": {"days": 2}}
    study(design, "out", batch=1)
    first, second = sorted(Path("out/batches").glob("*.safetensors"))
    ((*cell, summary),) = json.loads(read_tensors(first, "study batch", 1).metadata["rows"])
    del summary["settings"]["shifts_where"]
    summary["shifts_used"][0]["end_s"] = end_s
    write_tensors(first, "study batch", 1, {}, {"rows": json.dumps([[*cell, summary]])})
    second.unlink()
    warned = study(design, "out", batch=1)["warnings"]
    assert ["earlier release" in text for text in warned] == [bool(flags), False]
    assert (f"read {flags} otherwise" in warned[0]) == bool(flags)
    assert ("Day 0: An earlier" in Path("out/report.html").read_text("utf-8")) == bool(flags)
