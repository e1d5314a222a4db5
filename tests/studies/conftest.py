import json

import pytest

from tests.hamlet import write_hamlet


@pytest.fixture
def design(tmp_path):
    """Write a study of the hamlet, with more settings in [base] and its other tables as text."""
    settings = write_hamlet(tmp_path)
    settings |= {name: f"{name}.csv" for name in ("stops", "travel_times", "od_matrix")}

    def write(tables, **base):
        lines = [f"{k} = {json.dumps(v)}" for k, v in (settings | base).items() if v is not None]
        (tmp_path / "study.toml").write_text("\n".join(["[base]", *lines, tables]))
        return tmp_path / "study.toml"

    return write
