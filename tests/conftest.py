import gc
import os
from pathlib import Path

# Test workers already fill the cores; set before NumPy starts its thread pools.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")  # also in any kernel that ships unchecked
# One folder of compiled kernels, which a wheel installed elsewhere can use too.
os.environ.setdefault(
    "NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
)

import pytest
from hypothesis import settings

gc.set_threshold(50_000)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Spare the garbage collector the modules and tests, which stay to the end.


@pytest.fixture
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs ../shared/data, which belongs to others and is not distributed")
    return folder
