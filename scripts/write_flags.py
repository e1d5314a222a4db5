"""Write what follows from the declared settings: Python's typed keywords, and the manual's tables.

.venv/bin/python scripts/write_flags.py
"""

import re
from pathlib import Path
from typing import get_args, get_origin

from pydantic.fields import FieldInfo

from od2n_jax.scenario.settings import Settings, flag, uses
from od2n_jax.scenario.settings.fields import described, value_name
from od2n_jax.scenario.settings.whole import SUBJECTS

ROOT = Path(__file__).resolve().parents[1]
KEYWORDS = ROOT / "od2n_jax" / "scenario" / "settings" / "keywords.py"
MANUAL = ROOT / "docs" / "reference" / "commands.md"
_TABLES = re.compile(r"(?<=<!-- flags -->\n).*(?=<!-- end of flags -->)", re.S)
_BY_NAME = {
    "date": "str | datetime.date",
    "fixed_lines_date": "str | datetime.date",
    "drop_routes": "str | int | Sequence[str | int]",
    "surge": "str | Mapping[str, Any]",
    "closed_stops": "str | int | Sequence[str | int]",
}


def python_type(name: str, field: FieldInfo) -> str:
    """What a caller may give, which is more than the checked field holds."""
    whole, value = str(field.annotation), value_name(field)
    if name in _BY_NAME:
        kind = _BY_NAME[name]
    elif "|" in value:
        kind = "Literal[{}]".format(", ".join(f'"{word}"' for word in value.split("|")))
        kind += " | Callable[..., Any]" * (name == "planner")
    else:
        plain = re.search(r"\b(Path|int|float|str)\b", whole)
        assert plain, name
        kind = plain[1].replace("Path", "Table" if "_frame_or_path" in whole else "File")
        kind += f" | Sequence[{kind}]" * (get_origin(field.annotation) is tuple)
    return kind + " | None" * (type(None) in get_args(field.annotation))


def written() -> dict[Path, str]:
    """Each file, as it should be."""
    head = KEYWORDS.read_text(encoding="utf-8").partition("total=False):\n")
    keywords = "".join(
        f"    {name}: {python_type(name, field)}\n"
        for name, field in Settings.model_fields.items()
        if name != "out"
    )
    tables = ""
    for subject in SUBJECTS:
        tables += f"\n### {str(subject.__doc__).rstrip('.')}\n\n"
        tables += "| flag | meaning | a study may vary it |\n|---|---|---|\n"
        for name, field in subject.model_fields.items():
            usage = f"{flag(name)} {value_name(field)}".replace("|", r"\|")
            tables += f"| `{usage}` | {described(field)} | {'yes' * uses(field).varies} |\n"
    manual = _TABLES.sub(lambda _: tables + "\n", MANUAL.read_text(encoding="utf-8"))
    return {KEYWORDS: head[0] + head[1] + keywords, MANUAL: manual}


if __name__ == "__main__":
    for path, text in written().items():
        path.write_text(text, encoding="utf-8")
