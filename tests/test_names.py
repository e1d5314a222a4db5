import ast
from collections import defaultdict
from pathlib import Path

import od2n_jax


def test_no_two_classes_of_the_package_share_a_name():
    homes = defaultdict(list)
    for path in Path(od2n_jax.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(f"{path}:{node.lineno}")
    assert len(homes) > 100
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}
