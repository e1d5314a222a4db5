"""Quotation marks inside a cell, which exports often fail to double."""

import time

import polars as pl
import pytest

from od2n_jax.inputs.formats.delimited import read_cells
from od2n_jax.runtime.errors import InputError


def rows(line, separator=","):
    text = f'1,"two\nlines",x\n{line}\n3,"a ""b""",z\n'.replace(",", separator)
    frames = read_cells("file", [text.encode()], separator, 3, [0, 1, 2], 2)
    return pl.concat(frames).drop("3", "spilt").rows()


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"Mill Lane, "Old Forge""', 'Mill Lane, "Old Forge"'),
        ('""Old Forge" Inn"', '"Old Forge" Inn'),
        ('"The "Swan", east side"', 'The "Swan", east side'),
        ('"Old Forge" Inn', '"Old Forge" Inn'),
        ('"12" Street"', '12" Street'),
        ('"Pipe 12""', 'Pipe 12"'),
        (r'"The \"Swan\""', 'The "Swan"'),
        ('The "Swan"', 'The "Swan"'),
    ],
)
def test_a_row_is_read_if_its_cells_then_match_the_header(written, meant, separator):
    assert rows(f'"2",{written},"y"', separator) == [
        (2, "1", "two\nlines", "x"),
        (3, "2", meant.replace(",", separator), "y"),
        (4, "3", 'a "b"', "z"),
    ]


@pytest.mark.parametrize("line", ['2,"Mill Lane,y', '2,"The "Swan" Inn",y,more'])
def test_any_other_is_refused_with_its_row(line):
    with pytest.raises(InputError, match="row 3: a cell opens with a quotation mark"):
        rows(line)


@pytest.mark.parametrize(("width", "ending"), [(3, ","), (5, "")], ids=["longer", "shorter"])
def test_a_row_may_be_as_wide_as_the_others_and_not_as_the_header(width, ending):
    text = f'1,"Old Forge" Inn,"x"{ending}\n2,Mill,"y"{ending}\n'
    (frame,) = read_cells("file", [text.encode()], ",", width, [1, 2], 2)
    assert frame["1", "2"].rows() == [('"Old Forge" Inn', "x"), ("Mill", "y")]


def test_a_long_line_of_stray_quotes_is_refused_at_once():
    began_s = time.process_time()
    with pytest.raises(InputError, match="row 3"):
        rows('"a"b"c"d,' * 10_000)
    assert time.process_time() - began_s < 5
