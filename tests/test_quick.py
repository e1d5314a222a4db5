import pkgutil
import re
from pathlib import Path

import od2n_jax
from tests.conftest import QUICK


def test_the_quick_subset_names_tests_that_exist_for_every_package():
    assert set(QUICK) == {module.name for module in pkgutil.iter_modules(od2n_jax.__path__)}
    for entry in (entry for entries in QUICK.values() for entry in entries):
        file, _, words = entry.partition("::")
        source = (Path(__file__).parent / file).read_text(encoding="utf-8")
        assert re.search(rf"^def test_\w*{words}", source, re.M), entry
