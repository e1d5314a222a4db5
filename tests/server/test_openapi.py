"""Calls that schemathesis makes up from /openapi.json."""

import hypothesis
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.hamlet import STOPS
from tests.server.serving import KEY, at, book, serving

# A call that fits the schema may well name no stop, so none is required to succeed.
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
    checks.negative_data_rejection,
]


@pytest.fixture(scope="module")
def described(hamlet, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("state"), **hamlet, seats=4, promise=8) as client:
        book(client, "0", depart_after=at("10:00"))
        # Its own list of refusals lacks 413, for a body that is too large.
        refused = {"negative_data_rejection": {"expected-statuses": ["4xx"]}}
        config = schemathesis.Config.from_dict({"checks": refused})
        schema = schemathesis.openapi.from_asgi("/openapi.json", client.app, config=config)

        @schema.hook
        def map_body(context, body):
            """So that some calls get as far as the dispatcher."""
            for name, known in (("origin", STOPS), ("destination", STOPS), ("vehicle_id", "012")):
                if (
                    isinstance(body, dict)
                    and isinstance(text := body.get(name), str)
                    and text.isalnum()
                ):
                    body[name] = known[len(text) % len(known)] if len(text) < 100 else text
            return body

        yield schema


def test_no_call_gets_a_500_or_an_answer_that_is_not_described(described):
    operations = [found.ok() for found in described.get_all_operations()]
    assert len(operations) > 12
    for operation in operations:
        for mode in schemathesis.GenerationMode:

            @hypothesis.given(operation.as_strategy(generation_mode=mode))
            @hypothesis.settings(
                max_examples=20,
                derandomize=True,
                database=None,
                deadline=None,
                suppress_health_check=[*hypothesis.HealthCheck],
            )
            def call(case):
                case.call_and_validate(headers={"Authorization": f"Bearer {KEY}"}, checks=CHECKS)

            # A route that takes nothing cannot be called wrongly.
            if mode.is_positive or operation.body or operation.path_parameters:
                call()
