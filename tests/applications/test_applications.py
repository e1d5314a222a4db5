import json
from itertools import product

import jax
import numpy as np
import pytest

from od2n_jax.applications import kserver, kserver_rivals, switching
from od2n_jax.applications.files import read_kserver
from od2n_jax.inputs.reading import Reading


def results(od2n, *args):
    status, out, err = od2n(*args, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize("seed", range(4))
def test_the_optima_are_those_of_brute_force(seed):
    servers, requests, earlier = kserver.draw_instance(seed, 0)
    short = kserver.KServerInstance(servers, requests[:6], earlier)
    every = (
        kserver_rivals.travel(short, lambda _, number, plan=plan: plan[number])
        for plan in product(range(3), repeat=6)
    )
    assert kserver_rivals.optimum(short) == pytest.approx(min(every))

    operating, spread, costs = switching.draw_instance(seed, 0)
    few = switching.SwitchingInstance(operating[::4, :4], spread[::4, :4], costs[:4, :4])
    plans = np.array(list(product(range(4), repeat=5)))
    totals = np.array([switching.plan_cost(plan, few.operating, few.switching) for plan in plans])
    assert switching.optimum(few) == pytest.approx(totals.min())
    assert switching.best_static(few) == pytest.approx(totals[np.ptp(plans, 1) == 0].min())


def test_the_work_function_brings_a_second_server_where_greedy_shuttles_for_ever():
    shuttle = np.array([[0.0, 0], [1, 0]] * 30)
    instance = kserver.KServerInstance(np.array([[0.0, 0], [5, 0]]), shuttle, shuttle)
    assert kserver_rivals.greedy(instance) == 59
    assert kserver_rivals.optimum(instance) == 4 < kserver_rivals.work_function(instance) <= 12


def test_the_servers_are_sent_without_knowing_later_requests():
    first, other = (kserver.draw_instance(0, number) for number in range(2))
    changed = first._replace(requests=np.vstack([first.requests[:50], other.requests[50:]]))
    plans = [jax.jit(kserver.plan)(each, jax.random.key(0)).tolist() for each in (first, changed)]
    assert plans[0][:50] == plans[1][:50]
    assert plans[0] != plans[1]


def test_the_search_lies_between_the_optimum_and_the_baseline(od2n):
    cost = results(od2n, "kserver", "--realisations", 8, "--device", "cpu")["mean_cost"]
    assert cost["optimum"] < cost["mcts"] < 0.97 * cost["greedy"]
    cost = results(od2n, "switching", "--seed", 1)["mean_cost"]
    assert cost["optimum"] <= cost["mcts"] < 1.02 * cost["optimum"] < cost["static"]


def test_a_users_requests_are_read(od2n, tmp_path):
    file = tmp_path / "requests.csv"
    file.write_text("x,y\n" + "500000,4000000\n500003,4000004\n" * 5)
    cost = results(od2n, "kserver", "--requests", file, "--servers", 1)["mean_cost"]
    assert 45 < cost["mcts"] == pytest.approx(cost["optimum"])
    file.write_text("x,y\n1,2\n3,north\n")
    assert "row 3" in od2n("kserver", "--requests", file)[2]
    file.write_text("x,z\n1,2\n")
    assert od2n("kserver", "--requests", file)[2].endswith("Rename them.\n")


@pytest.mark.parametrize(
    "text",
    [
        'x,y\n"-1,500.5","999,999"\n"2,000","1,000,002"\n',
        "x;y\n-1.500,5;999.999\n2.000;1.000.002\n",
        "x;y\n\u22121 500,5;999 999\n2 000;1 000 002\n",
    ],
)
def test_coordinates_may_have_marks_between_thousands(tmp_path, text):
    file = tmp_path / "requests.csv"
    file.write_text(text, encoding="utf-8")
    (instance,) = read_kserver(file, None, 1, 0, 1, Reading())
    assert instance.requests.tolist() == [[0, 0], [3500.5, 3]]


def test_a_coordinate_that_could_be_read_two_ways_is_refused(od2n, tmp_path):
    file = tmp_path / "requests.csv"
    file.write_text('x,y\n950,1\n"-1,200",2\n')
    assert "row 3: x is '-1,200', whose mark" in od2n("kserver", "--requests", file)[2]


def test_a_users_cost_tables_are_read_and_a_missing_switch_is_forbidden(od2n, tmp_path):
    operating, switches = tmp_path / "operating.csv", tmp_path / "switches.csv"
    rows = ["10,a,9", "10,b,1", "1,a,1", "1,b,20", "2,a,9", "2,b,1", "11,a,1", "11,b,4"]
    operating.write_text("\n".join(["stage,configuration,cost", *rows]))
    switches.write_text("from,to,cost\na,b,2\nTotal,,2\n")
    flags = ["switching", "--operating-costs", operating, "--switching-costs", switches]
    found = results(od2n, *flags)
    assert found["plans"][0] == ["a", "b", "b", "b"]
    assert found["mean_cost"] == {"mcts": 9, "static": 20, "optimum": 9}
    operating.write_text("\n".join(["stage,configuration,cost", *rows[1:]]))
    assert "no cost for configuration" in od2n(*flags)[2]
