"""Write the tables of the manual and the README from the benchmarks' saved results.

    .venv/bin/python scripts/write_results.py

A table goes between `<!-- table: NAME -->` and `<!-- end of table -->`. eval/tables has the names.
"""

import re
import sys
from pathlib import Path

# Run by its path, a script does not see the folder that holds eval/.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from eval.harness import ROOT, markdown_table
from eval.tables import BENCHMARKS, service
from eval.tables.cells import UNMEASURED, saved

REGION = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end of table -->)", re.S)


def tables() -> dict[str, str]:
    """By name, each with the command and the machine that measured it."""
    found = {"headline": markdown_table(*service.headline())}
    for file, benchmark in BENCHMARKS.items():
        results = saved(file)
        machine = f" on {results['machine']}" if "machine" in results else ""
        for name, table in benchmark.tables.items():
            found[name] = (
                f"{markdown_table(*table(results))}\n\n*From `{benchmark.command}`{machine}.*"
                if results
                else f"This is {UNMEASURED} yet. `{benchmark.command}` measures it."
            )
    return found


def written() -> dict[Path, str]:
    """Each page that has such a table, as it should be."""
    made = tables()
    pages = {
        page: page.read_text(encoding="utf-8")
        for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
    }
    return {
        page: REGION.sub(lambda found: f"{found[1]}\n{made[found[2]]}\n\n{found[3]}", text)
        for page, text in pages.items()
        if REGION.search(text)
    }


if __name__ == "__main__":
    for path, text in written().items():
        path.write_text(text, encoding="utf-8")
