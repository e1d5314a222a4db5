"""The k-server problem over ten seeds, beside the most that any online policy can save.

That bound is exact dynamic programming on the instance with its square cut into cells. It needs
Numba. The switching problem is reported for the same seeds.
"""

import numba
import numpy as np
from harness import print_table, save
from scipy.spatial.distance import cdist

from od2n_jax.applications import kserver, switching
from od2n_jax.applications.experiments import run_kserver, run_switching
from od2n_jax.studies.statistics import interval

SEEDS = range(10)
_CENTRE_CELLS, _CELLS = 6, 10


def middles(side: float, cells: int) -> np.ndarray:
    along = kserver.SIDE / 2 + side * ((np.arange(cells) + 0.5) / cells - 0.5)
    return np.stack(np.meshgrid(along, along), -1).reshape(-1, 2)


@numba.njit
def one_more_request(
    onward: np.ndarray, apart: np.ndarray, chance: np.ndarray, greedy: bool
) -> np.ndarray:
    """The expected distance from each placing of three servers, given that after one request."""
    before, cells = np.empty_like(onward), len(chance)
    for a in range(cells):
        for b in range(a + 1):
            for c in range(b + 1):
                total = 0.0
                for r in range(cells):
                    moves = apart[a, r], apart[b, r], apart[c, r]
                    costs = (
                        moves[0] + onward[b, c, r],
                        moves[1] + onward[a, c, r],
                        moves[2] + onward[a, b, r],
                    )
                    total += chance[r] * (costs[moves.index(min(moves))] if greedy else min(costs))
                before[a, b, c] = before[a, c, b] = before[b, a, c] = total
                before[b, c, a] = before[c, a, b] = before[c, b, a] = total
    return before


def best_online_saving() -> float:
    centre, square = middles(kserver.CENTRE_SIDE, _CENTRE_CELLS), middles(kserver.SIDE, _CELLS)
    shares = [kserver.CENTRAL_SHARE / len(centre), (1 - kserver.CENTRAL_SHARE) / len(square)]
    points, chance = np.vstack([centre, square]), np.repeat(shares, [len(centre), len(square)])
    apart, start, costs = cdist(points, points), slice(len(centre), None), []
    for greedy in (False, True):
        expected = np.zeros((len(points),) * 3)
        for _ in range(kserver.REQUESTS):
            expected = one_more_request(expected, apart, chance, greedy)
        costs.append(expected[start, start, start].mean())
    return float(1 - costs[0] / costs[1])


def main() -> None:
    problems = {
        "kserver": (run_kserver, kserver.draw_instance, 50),
        "switching": (run_switching, switching.draw_instance, 20),
    }
    results: dict = {}
    for name, (run, draw, count) in problems.items():
        runs = [run([draw(seed, k) for k in range(count)], seed) for seed in SEEDS]  # type: ignore[operator]
        savings = {m: [round(100 * r["saving"][m], 2) for r in runs] for m in runs[0]["saving"]}
        print_table(
            [name, "mean cost, seed 0", "saving in %, seed 0", "saving in %, all seeds"],
            (
                [
                    m,
                    f"{runs[0]['mean_cost'][m]:,.1f}",
                    of[0],
                    "{:.1f} ± {:.1f}".format(*interval(of)),
                ]
                for m, of in savings.items()
            ),
        )
        seconds = float(np.mean([r["timings"]["realisation_s"] for r in runs]))
        print(f"\nOnce compiled, a realisation takes {seconds:.2f} s.")
        results[name] = {"saving": savings, "realisation_s": seconds}
    results["best_online_saving"] = best_online_saving()
    print(f"The best online policy for k servers saves {results['best_online_saving']:.1%}.")
    save("applications", results)


if __name__ == "__main__":
    main()
