import json
import os
from pathlib import Path

import pytest

# The tests run one to a core, so BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of real scans, which the repository does not ship."""
    if "RPGRAPPA_DATA" not in os.environ:
        pytest.skip("needs real scans: set RPGRAPPA_DATA to their folder")
    return Path(os.environ["RPGRAPPA_DATA"])


@pytest.fixture(scope="session")
def reference_rows(data):
    return json.loads((data / "reference.json").read_text())
