import os
from pathlib import Path

# The matrices here are small, and idle BLAS threads would fight the other test process.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def public_data():
    """The folder of files that other programs wrote. It is not part of the project."""
    if "FERMISCOPE_PUBLIC_DATA" not in os.environ:
        pytest.skip("FERMISCOPE_PUBLIC_DATA is not set")
    return Path(os.environ["FERMISCOPE_PUBLIC_DATA"])
