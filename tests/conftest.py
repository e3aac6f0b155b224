import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Imported before SciPy, this second OpenBLAS takes the place of SciPy's own.
if os.environ.get("DECFAST_TEST_LAPACK") == "scipy-openblas32":
    assert "scipy.linalg" not in sys.modules
    import scipy_openblas32  # noqa: F401

os.environ.setdefault("MPLBACKEND", "Agg")
EXAMPLES = int(os.environ.get("DECFAST_TEST_EXAMPLES", "40"))
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="a folder with the third-party cases/, files/ and plants/")


def pytest_configure(config):
    # Here, not in pyproject.toml, where naming the class would import SciPy before the lines above run.
    config.addinivalue_line("filterwarnings", "error::decfast.SolveWarning")


@pytest.fixture
def data(request):
    return request.config.getoption("--data") or pytest.skip("needs --data")


@pytest.fixture(params=["avx512", "avx2", "neon", "portable"])
def instruction_set(request):
    from decfast._kernels.dense import algebra

    if request.param not in algebra.instruction_sets():
        pytest.skip(f"this processor has no {request.param}")
    before = algebra.instruction_set()
    algebra.use_instruction_set(request.param)
    yield request.param
    algebra.use_instruction_set(before)
