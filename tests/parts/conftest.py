import jax
import pytest
from jax._src.monitoring import unregister_event_duration_listener


@pytest.fixture
def compilations():
    """The names of the functions that JAX lowers, which it does before any compilation."""
    names = []

    def hear(event, _seconds, **about):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(about["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(hear)
    jax.jit(lambda: 0)()
    assert names
    yield names
    unregister_event_duration_listener(hear)
