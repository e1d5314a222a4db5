import pytest

from tests.server.serving import serving


@pytest.fixture
def client(hamlet, tmp_path):
    """Of the hamlet's server, before its clock has been set."""
    with serving(tmp_path / "state", **hamlet, seats=4, promise=8) as client:
        yield client
