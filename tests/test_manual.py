import pkgutil
import re
import runpy
from pathlib import Path

from od2n_jax.cli.app import COMMANDS
from od2n_jax.studies.design import read_design

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page.parent / (file or page.name), anchor)
        for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md"))
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text(page))
    ]
    assert len(links) > 50
    for file, anchor in links:
        assert file.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(file).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_it_names_every_command():
    assert [
        name for name in COMMANDS if f"`od2n {name}" not in text("docs/reference/commands.md")
    ] == []


def test_the_example_studies_are_valid():
    counts = {path.stem: len(read_design(path).scenarios) for path in ROOT.glob("examples/*.toml")}
    assert counts == {"fleet": 12, "growth": 6, "surge": 6}


def test_the_flags_tables_and_typed_keywords_are_what_the_settings_declare():
    written = runpy.run_path(str(ROOT / "scripts" / "write_flags.py"))["written"]()
    stale = [path.name for path, wanted in written.items() if text(path) != wanted]
    assert not stale, "Run scripts/write_flags.py"


def test_the_tables_of_results_are_what_the_benchmarks_saved():
    written = runpy.run_path(str(ROOT / "scripts" / "write_results.py"))["written"]()
    stale = [path.name for path, wanted in written.items() if text(path) != wanted]
    assert not stale, "Run scripts/write_results.py"


def test_each_table_of_results_stands_in_one_place():
    script = runpy.run_path(str(ROOT / "scripts" / "write_results.py"))
    pages = script["written"]().values()
    marked = [name for page in pages for _, name, _ in script["REGION"].findall(page)]
    assert sorted(marked) == sorted(script["tables"]())


def test_each_function_that_stands_for_an_equation_of_the_paper_exists():
    named = re.findall(r"`([\w/]+)\.py:([\w.]+)`", text("docs/explanation/architecture.md"))
    assert len(named) > 20
    for module, name in named:
        assert pkgutil.resolve_name(f"od2n_jax.{module.replace('/', '.')}:{name}")
