import re

import polars as pl
import pytest

from od2n_jax import InputError
from od2n_jax.studies.sizing import Rate, smallest_fleet
from tests.hamlet import as_flags


@pytest.mark.parametrize("first", [1, 37, 40, 500])
def test_the_search_finds_the_fleet_and_its_interval_in_few_tries(first):
    tried = []

    def rate_of(fleet):
        tried.append(fleet)
        return Rate(fleet / 100, (fleet - 3) / 100, (fleet + 2) / 100)

    assert smallest_fleet(rate_of, 0.37, first, 90) == (37, 35, 40)
    assert len(set(tried)) == len(tried) < 18
    assert smallest_fleet(rate_of, 0.37, first, 38).surely is None
    with pytest.raises(InputError, match="36 vehicles serve 36"):
        smallest_fleet(rate_of, 0.37, first, 36)


def test_the_fleet_reaches_the_target_and_one_fewer_does_not(od2n, hamlet, tmp_path):
    flags = ["size", *as_flags(hamlet), "--days", 4]
    status, out, _ = od2n(*flags, "--target", 0.8, "--out", tmp_path)
    fleet = int(re.search(r"on average: (\d+) \(95% interval", out)[1])
    rates = dict(pl.read_csv(tmp_path / "summary.csv")["fleet", "service_rate"].rows())
    assert status == 0
    assert rates[fleet - 1] < 0.8 <= rates[fleet]
    assert "No fleet can serve" in od2n(*flags, "--max-ride", 5)[2]
    assert "such as 0.95" in od2n(*flags, "--target", 95)[2]
