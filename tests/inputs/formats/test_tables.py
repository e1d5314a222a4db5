import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats import files
from od2n_jax.inputs.formats.tables import TableLayout, open_table
from od2n_jax.inputs.reading import Reading
from tests.inputs.town import HEADER, REQUESTS, STOPS, TRIPS, load, refusal, requests_of

NAMED = TRIPS.replace(",1", ",Gare").replace(",2", ",Marché").replace(",3", ",L'Étang")
ROWS = TRIPS.splitlines(keepends=True)[1:]


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def parquet(frame=None):
    data = io.BytesIO()
    frame = pl.read_csv(TRIPS.encode(), try_parse_dates=True) if frame is None else frame
    frame.write_parquet(data)
    return data.getvalue()


def workbook(rows):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        book.add_worksheet("About").write(0, 0, "Exported on Tuesday")
        sheet = book.add_worksheet("Trips")
        sheet.write(1, 1, "Trips of May")
        for row, cells in enumerate([HEADER.strip().split(","), *rows], start=3):
            sheet.write_row(row, 1, cells)
    return data.getvalue()


SAVED = {
    "byte-order mark": NAMED.encode("utf-8-sig"),
    "UTF-16": NAMED.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": NAMED.encode("utf-16-be"),
    "UTF-32": NAMED.encode("utf-32"),
    "cp1252": NAMED.encode("cp1252"),
    "one stray byte": NAMED.encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": NAMED.replace("é", "e\u0301"),
    "other case and apostrophes": NAMED.upper().replace("'", "\u2019"),
    "Windows line ends": TRIPS.replace("\n", "\r\n"),
    "old Mac line ends": TRIPS.replace("\n", "\r"),
    "no last line end": TRIPS.strip(),
    "semicolons": "sep=;\n" + TRIPS.replace(",", ";"),
    "bars": TRIPS.replace(",", "|"),
    "title": 'Trips, May\n"Exported by: A, B\nand C"\n\n' + TRIPS,
    "blank rows": TRIPS.replace("\n", "\n\n  \n,,\n"),
    "spaces": TRIPS.replace(",", " ,\xa0").replace("\n", " \n"),
    "spaces round quotes": TRIPS.replace(",1,", ', "1" ,').replace("origin", ' "origin"'),
    "inch mark": TRIPS.replace("\n", ',12" wheel\n'),
    "trailing separators": HEADER + "".join(row.replace("\n", ",,\n") for row in ROWS),
    "header repeated": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "fenced": f"```csv\n{TRIPS}```\n",
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "ids as other numbers": TRIPS.replace(",1", ",001").replace(",2", ",2.0"),
    "gzip": gzip.compress(TRIPS.encode("utf-16")),
    "bzip2": bz2.compress(TRIPS.encode()),
    "xz": lzma.compress(TRIPS.encode()),
    "zip": zipped(**{"a": HEADER + ROWS[0], "b": HEADER + ROWS[1] + ROWS[2], "README": "Hello"}),
    "zip from a Mac": zipped(**{"t.csv": TRIPS, "__MACOSX/._t.csv": b"\0\5\x16\7"}),
    "zip in a zip": zipped(month=zipped(trips=parquet())),
    "Parquet": parquet(),
    "Parquet of floats": parquet(pl.read_csv(TRIPS.encode()).cast({"origin": pl.Float64})),
    "xlsx": workbook(pl.read_csv(TRIPS.encode(), try_parse_dates=True).rows()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_same_requests(way):
    scenario = load(requests=SAVED[way])
    assert requests_of(scenario) == REQUESTS
    assert scenario.request_ids == ("1", "2", "3")
    assert scenario.excluded == {}


@pytest.mark.parametrize("way", ["UTF-16", "cp1252", "Windows line ends", "blank rows", "gzip"])
def test_block_boundaries_may_fall_anywhere(way, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK_BYTES", 77)
    assert requests_of(load(requests=SAVED[way])) == REQUESTS


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(
        st.tuples(st.text('ab",;\n é', max_size=6), st.text('ab",\n', max_size=9)), max_size=9
    ),
    st.sampled_from(",;\t"),
    st.integers(8, 60),
)
def test_cells_and_row_numbers_agree_with_the_standard_library(rows, separator, block_bytes):
    text = io.StringIO()
    numbered = [(f"n{i}", *row) for i, row in enumerate(rows)]
    csv.writer(text, delimiter=separator).writerows([("k", "c", "d"), ("n", "x", "y"), *numbered])
    Path("table.csv").write_bytes(text.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_BLOCK_BYTES", block_bytes)
        table = open_table(Path("table.csv"), TableLayout({"a": ["c"]}, [["a"]]), Reading())
        read = table.read(["a"], 100).rows()
    assert read[1:] == [(i + 3, a.strip() or None) for i, (a, _) in enumerate(rows)]


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    text = "Title\n\n" + HEADER + ROWS[0] + "\n2024-05-21 09:06:00,9,1\n"
    assert load(requests=text).excluded_rows["row"].to_list() == [6]
    rows = [("2024-05-21 09:05:00", 1, 2), (), ("2024-05-21 09:06:00", 9, 1)]
    assert load(requests=workbook(rows)).excluded_rows["row"].to_list() == [7]


def test_a_row_with_only_other_cells_is_counted_and_not_taken_for_blank():
    text = TRIPS.replace("\n", ",4\n") + ",,,4\nTotal,,,12\n"
    assert load(requests=text).excluded == {"no_time": 2}


def test_another_script_needs_its_code_page():
    stops, trips = STOPS.replace("Gare", "Вокзал"), NAMED.replace("Gare", "Вокзал")
    trips = trips.replace("Marché", "2").replace("L'Étang", "3").encode("cp1251")
    assert "row 2" in (message := refusal(stops=stops, requests=trips)) and "--encoding" in message
    assert requests_of(load(stops=stops, requests=trips, encoding="cp1251")) == REQUESTS


def test_an_assumed_code_page_is_said():
    load(notes := [], stops=STOPS.encode("cp1252"))
    assert sum("cp1252" in note for note in notes) == 1


def test_several_files_and_globs_are_read_once_each():
    for i, row in enumerate(ROWS):
        Path(f"day[{i}].csv").write_text(HEADER + row)
    assert requests_of(load(requests=["day*.csv", "./day[1].csv"])) == REQUESTS


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="no /dev/fd")
def test_a_pipe_is_read():
    reader, writer = os.pipe()
    os.write(writer, TRIPS.encode())
    os.close(writer)
    assert requests_of(load(requests=f"/dev/fd/{reader}")) == REQUESTS
    os.close(reader)


@pytest.mark.parametrize(
    ("requests", "words"),
    [
        ("nowhere.csv", "nowhere.csv does not exist"),
        ("no*.csv", "matches no file"),
        (".", "is a folder"),
        (b"", "is empty"),
        (HEADER, "no rows"),
        (zipped(), "empty archive"),
        (b"%PDF-1.7\n", "not a table"),
        (bytes(range(256)) * 4, "not a table"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        (parquet()[:-20], "damaged"),
        (gzip.compress(TRIPS.encode())[:-12], "damaged"),
        (zipped(trips=TRIPS)[:-30], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (TRIPS.replace("destination", "goal"), "no destination column"),
        (TRIPS.replace(",3,1", ',"3,1'), "row 3: a cell opens with a quotation mark"),
        (TRIPS.replace(",3,1", ",3,5,1"), "row 3: more cells than the header's 3"),
        (parquet(pl.read_csv(TRIPS.encode()).with_columns(origin=[1])), "holds List"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_cannot_be_read_gets_its_cause(requests, words):
    assert words in refusal(requests=requests)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(trips=data)])
def test_a_file_beyond_the_size_limit_is_refused_packed_or_not(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    assert "GB unpacked, and the limit" in refusal(requests=pack((TRIPS + ROWS[0] * 999).encode()))


def test_a_compressed_file_is_refused_on_its_projected_size(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    monkeypatch.setattr(files, "_BLOCK_BYTES", 20_000)
    assert "would need about" in refusal(requests=gzip.compress((TRIPS + ROWS[0] * 999).encode()))


@pytest.mark.parametrize("requests", [TRIPS, parquet()], ids=["CSV", "Parquet"])
def test_too_many_rows_are_refused(requests, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert "the limit is 2" in refusal(requests=requests)
