import importlib
import pkgutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mdstream import _kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

CLIPS = Path(__file__).resolve().parents[2] / "shared" / "clips"


@pytest.fixture
def clip():
    """Gives the path of a real clip, or skips the test where the clips are absent."""

    def find(name):
        if not (CLIPS / name).exists():
            pytest.skip(f"needs the clip {name}")
        return CLIPS / name

    return find


@pytest.fixture
def use_vectors():
    """Switches every kernel between its vector and portable versions."""
    bindings = [
        importlib.import_module(f"{_kernels.__name__}.{module.name}")
        for module in pkgutil.iter_modules(_kernels.__path__)
    ]

    def switch(allowed):
        for binding in bindings:
            if hasattr(binding, "use_vectors"):
                binding.use_vectors(allowed)

    yield switch
    switch(True)
