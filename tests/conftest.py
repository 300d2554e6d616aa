import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **details: (
        _compiled.append(details) if event.endswith("backend_compile_duration") else None
    )
)


@pytest.fixture
def compiles():
    """A list that grows by one with each XLA compilation."""
    return _compiled


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield
