import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from jax.tree_util import Partial

import od2n_jax
from od2n_jax import InputError, evaluate
from od2n_jax.scenario.loading import load_scenario


@pytest.fixture(scope="module")
def town(hamlet):
    """One vehicle, which cannot serve everyone."""
    return hamlet | {"planner": "mcts", "simulations": 64, "fleet": 1, "max_wait": 30}


def only(origin, destination):
    weights = np.zeros((6, 6))
    weights[origin, destination] = 1
    return weights


def worth(town, given):
    return load_scenario(od2n_jax.Settings(**town, rider_weights=given)).service.worth


@pytest.mark.parametrize("planner", ["mcts", "greedy", "uct"])
def test_a_planner_serves_the_pair_that_counts(town, planner):
    def served(weights):
        given = town | {"planner": planner, "demand_scale": 5, "max_ride": 15, "max_wait": 15}
        riders = evaluate(**given, rider_weights=1 + 50 * weights).riders
        pairs = riders.filter(status="served").select(pl.concat_str("origin", "destination"))
        return [(pairs["origin"] == pair).sum() for pair in ("007NA", "DE")]

    west, east = served(only(0, 5)), served(only(2, 3))
    assert west[0] > east[0] and east[1] > west[1]


def test_only_the_ratios_of_weights_matter_and_a_run_keeps_its_array(town, od2n, tmp_path):
    run = evaluate(**town, rider_weights=jnp.full((6, 6), 3), out=tmp_path)
    assert run.vehicles.equals(evaluate(**town).vehicles)
    assert od2n("verify", tmp_path)[0] == 0


def test_a_file_of_weights_is_the_array_with_ones_elsewhere(town, tmp_path):
    path = tmp_path / "weights.csv"
    path.write_text("origin;destination;weight\n7;C;2,5\nF;NA;0\n")
    assert np.array_equal(worth(town, path), worth(town, 1 + 1.5 * only(0, 1) - only(4, 5)))
    path.write_text("origin,destination,weight\nC,D,2\nC,D,3\n")
    with pytest.raises(InputError, match=r"row 2: .* same pair another"):
        worth(town, path)


def shun(stop, at):
    """The later the plans last call at the stop, the worse."""
    return -0.1 * jnp.maximum(at.last_call_s[stop.astype(int)] - at.time_s + 4000, 0)


def test_a_value_at_the_horizon_steers_the_fleet_and_new_weights_compile_nothing(
    town, compilations
):
    def calls(stop):
        run = evaluate(**town | {"demand_scale": 3}, horizon_value=Partial(shun, stop))
        return np.bincount(run.timetable.to_stop, minlength=6)

    first = calls(1.0)
    compilations.clear()
    second = calls(2.0)
    assert 5 * max(first[1], second[2]) <= min(first[2], second[1])
    assert not [name for name in compilations if "replan" in name]


def worst(sign, returns):
    assert returns.shape == (3,)
    return sign * returns.min()


def test_the_return_is_the_users_function_of_the_futures(town):
    given = town | {"futures": 3, "demand_scale": 3}
    served = [
        evaluate(**given, over_futures=Partial(worst, of)).summary["served"] for of in (1.0, -1.0)
    ]
    assert served[0] > 1.5 * served[1]


def test_an_accelerators_form_heeds_the_parts_under_limited_seats(town):
    given = town | {"futures": 3, "seats": 2, "kernels": "accelerator", "end": "09:30"}
    run = evaluate(**given, over_futures=Partial(worst, 1.0), horizon_value=Partial(shun, 1.0))
    assert run.summary["served"] > 3 and 1 not in run.timetable.to_stop


def test_the_mean_over_futures_is_the_usual_return(town):
    given = town | {"futures": 2, "end": "09:20", "demand_scale": 3}
    first = [evaluate(**given, over_futures=of).vehicles.head(3) for of in (None, jnp.mean)]
    assert first[0].equals(first[1])


def test_parts_work_alike_in_a_run_a_study_and_a_comparison(town):
    def sampler(key, outlook):
        return jax.random.randint(key, (9,), outlook.from_s, outlook.until_s), *np.full(
            (2, 9), [[1], [2]]
        )

    own = {"rider_weights": 1 + only(1, 2), "over_futures": jnp.min, "futures": 2, "end": "09:40"}
    given = town | own | {"forecast": sampler, "horizon_value": Partial(shun, 3.0)}
    km = evaluate(**given).summary["vehicle_km"]
    cells = od2n_jax.study(
        {"base": given, "vary": {"planner": ["mcts", "greedy"]}, "run": {"days": 1}}
    )
    table = od2n_jax.compare(**given, methods=["mcts", "greedy"])
    assert cells["vehicle_km"].to_list() == table["vehicle_km"].to_list()
    assert cells["vehicle_km"][0] == km


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rider_weights": np.ones((5, 5))}, r"shape \[5, 5\]. Give \[6, 6\]"),
        ({"rider_weights": -only(1, 2)}, r"rider_weights\[1, 2\] is -1"),
        ({"rider_weights": np.eye(6)}, "every rider count for 0"),
        ({"rider_weights": np.ones(6)}, r"\(an array\): its shape is \[6\]"),
        ({"horizon_value": lambda at: at.per_hour}, r"returns float32\[6\]. Return one number"),
        ({"horizon_value": lambda at: jnp.log(at.last_call_s).sum()}, "returns nan on a trial"),
        ({"horizon_value": 3}, "give a function"),
        ({"over_futures": jnp.min}, "needs futures"),
        ({"horizon_value": jnp.sum, "planner": "greedy"}, "for the planner mcts"),
    ],
)
def test_what_does_not_fit_is_named(town, given, message):
    with pytest.raises(InputError, match=message):
        evaluate(**town | given)
