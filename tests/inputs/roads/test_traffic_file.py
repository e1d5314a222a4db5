import datetime

import polars as pl
import pytest

from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.inputs.reading import Reading
from od2n_jax.inputs.roads.traffic import read_traffic
from od2n_jax.network.traffic import make_traffic
from od2n_jax.runtime.errors import InputError

DUE = make_traffic([6 * 3600, 18 * 3600], [1.5, 0.9]).millionths.tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, reading=None):
        (tmp_path / "traffic.csv").write_text(text)
        return read_traffic(tmp_path / "traffic.csv", reading or Reading()).millionths.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,factor\n06:00,1.5\n18:00,0.9",
        "factor,time,trips\n0.9,18:00:00,7\n1.5,6:00:00,8\n1.50,06:00,8",
        "Time;Factor\n6:00 AM;1,5\n6:00 PM;0,9",
        "time,factor\n0.25,1.5\n0.75,0.9",
        "hour,multiplier\n6,1.5\n18,0.9",
        "time_s,factor\n21600,1.5\n64800,0.9",
        "start,end,factor\n06:00,17:59,1.5\n18:00,06:00,0.9",
    ],
)
def test_spellings_of_one_file_agree(read, text):
    assert read(text, Reading(columns={"time": ["Booked"]})) == DUE


def test_a_frame_may_hold_typed_times():
    frame = pl.DataFrame({"time": [datetime.time(6), datetime.time(18)], "factor": [1.5, 0.9]})
    assert read_traffic(Frame.of("traffic", frame), Reading()).millionths.tolist() == DUE


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("07:00,120%", "row 2: factor is '120%', which is a percentage"),
        ("07:00,120", "must be 0.05 to 20.*write 1.2"),
        ("07:00,0", "must be 0.05 to 20"),
        ("07:00,nan", "no number"),
        ("07:00,", "no number"),
        ("07:00,1\n08:00,1\n7:00,2", "rows 2 and 4: two factors"),
        ("0,1\n1,2", "row 3: time is '1'"),
        ("2024-03-01 07:00,1", "without a date"),
        ("48:00,1", "before 48:00"),
        ("", "no rows"),
    ],
)
def test_bad_rows_are_named(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(f"time,factor\n{rows}")


def test_periods_with_gaps_are_refused(read):
    with pytest.raises(InputError, match="row 2: end is '09:00', but a factor holds until"):
        read("start,end,factor\n07:00,09:00,1.5\n16:00,19:00,1.4")


def test_it_says_what_holds_before_the_first_row_and_doubts_a_day_of_percentages(read):
    notes = []
    read("time,factor\n07:00,10\n09:00,15", Reading(notes.append))
    assert "every factor is far from 1" in notes[0]
    assert "Before 07:00 the factor is 1." in notes[1]
