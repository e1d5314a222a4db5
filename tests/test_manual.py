import re
from pathlib import Path

from od2n_jax.cli.app import COMMANDS
from od2n_jax.studies.design import VARIABLE, read_design

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page.parent / (file or page.name), anchor)
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text(page))
    ]
    assert len(links) > 50
    for file, anchor in links:
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(file).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_it_names_every_command_and_all_that_a_study_can_vary():
    assert [name for name in COMMANDS if f"`od2n {name}" not in text("docs/commands.md")] == []
    assert [name for name in VARIABLE if f"`{name}`" not in text("docs/studies.md")] == []


def test_the_example_studies_are_valid():
    counts = {path.stem: len(read_design(path).scenarios) for path in ROOT.glob("examples/*.toml")}
    assert counts == {"fleet": 12, "growth": 6, "surge": 6}
