"""Monte Carlo tree search over any problem given as a few pure functions.

`tree` is the public search. The paper's planners use `batched`, and the default one `waves`.
"""

from od2n_jax.search.tree import (
    Problem,
    Strategy,
    Tree,
    best_action,
    best_state,
    root_statistics,
    search,
)

__all__ = ["Problem", "Strategy", "Tree", "best_action", "best_state", "root_statistics", "search"]
