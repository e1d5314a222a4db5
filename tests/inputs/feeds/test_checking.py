"""`od2n check` reads a feed even when it is given no demand."""

import pytest

from tests.commute import DATE, write_commute


@pytest.fixture
def check(od2n, tmp_path):
    town = write_commute(tmp_path)
    given = "--stops", town["stops"], "--fixed-lines", town["fixed_lines"], "--walk", 150
    return lambda *more: od2n("check", *given, *more)


@pytest.mark.parametrize("flags", [(), ("--date", DATE), ("--fixed-lines-date", DATE)], ids=str)
def test_it_names_what_is_passed_over_and_what_is_left_out(check, tmp_path, flags):
    (tmp_path / "feed/fare_rules.txt").write_text("fare_id,route_id\nf,r\n")
    (tmp_path / "feed/transfers.txt").write_text("from_stop_id,to_stop_id,transfer_type\nx,y,3\n")
    (tmp_path / "feed/routes.txt").write_text("route_id,route_type\nr,715\n")
    code, said, *_ = check(*flags)
    assert code == 0 and "fare_rules.txt" in said and "not in stops.txt" in said
    assert ("must be booked" if flags else "give --date") in said


def test_it_refuses_a_feed_that_a_run_would(check, tmp_path):
    assert check("--date", "2025-01-01")[0] == 2
    (tmp_path / "feed/trips.txt").unlink()
    assert check()[0] == 2
