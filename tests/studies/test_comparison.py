from importlib.util import find_spec

import polars as pl
import pytest

from od2n_jax import evaluate
from tests.browser import opened
from tests.hamlet import as_flags


def test_every_method_gets_a_row_and_the_report_is_rebuilt(od2n, hamlet, tmp_path):
    if not find_spec("ridepy"):
        pytest.skip("RidePy is not installed")
    settings = hamlet | {"fleet": 4, "effort": "low"}
    status, out, _ = od2n("compare", *as_flags(settings), "--out", tmp_path)
    table = pl.read_csv(tmp_path / "comparison.csv")
    assert (status, "wait at most 10 min" in out) == (0, True)
    assert ",".join(table.columns[:5]) == "method,fleet,service_rate,mean_trip_min,mean_wait_min"
    rates = dict(table["method", "service_rate"].rows())
    assert " ".join(rates) == "greedy assignment ridepy static-1x4 static-2x2 static-4x1 taxi"
    assert rates["greedy"] == pytest.approx(evaluate(**settings).summary["service_rate"])
    assert 0 < rates.pop("taxi") < min(rates.values())
    assert table["fleet_needed"][-1] > 4

    (tmp_path / "report.html").unlink()
    assert od2n("report", tmp_path)[0] == 0
    with opened(tmp_path / "report.html") as page:
        assert "static-2x2" in page.locator(".chart").first.text_content()


def test_without_ridepy_the_table_says_so(od2n, hamlet, tmp_path, monkeypatch):
    monkeypatch.setattr("od2n_jax.studies.comparison.find_spec", lambda _: None)
    status, out, _ = od2n("compare", *as_flags(hamlet), "--method", "ridepy", "--out", tmp_path)
    assert (status, "RidePy is not installed" in out) == (0, True)
    assert pl.read_csv(tmp_path / "comparison.csv")["service_rate"].to_list() == [None]


@pytest.mark.parametrize(("method", "words"), [("taxy", "taxi"), ("static-3x3", "--fleet 40")])
def test_an_unknown_method_is_refused(od2n, method, words):
    status, _, err = od2n("compare", "--method", method)
    assert (status, words in err) == (2, True)
