import numpy as np

import od2n_jax
from od2n_jax.outputs.verify.verification import verify_run
from tests import oracle


def test_a_planned_real_morning_verifies_and_agrees_with_the_oracle(data_dir, tmp_path):
    city = data_dir / "manhattan-2024"
    run = od2n_jax.evaluate(
        stops=city / "stops.csv",
        history=city / "history.csv",
        requests=city / "day.csv",
        end="10:30",
        planner="greedy",
        dwell=20,
        transfer_time=60,
        max_transfers=2,
        out=tmp_path,
    )
    assert verify_run(tmp_path) == run.summary
    best = oracle.best_journeys(run.timetable, run.scenario.requests, run.scenario.service.rules)
    found = np.stack([run.journeys.arrive_s, run.journeys.transfers, run.journeys.board_s], axis=1)
    np.testing.assert_array_equal(found, [journey or (-1, -1, -1) for journey in best])
    assert run.summary["served"] == sum(journey is not None for journey in best) > 0
