"""Keeps LSL on this machine and Qt off the screen, for the tests and for their child processes."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from streamer.lsl import liblsl

_scratch = tempfile.TemporaryDirectory(prefix="neurotide-tests-")
_config = Path(_scratch.name) / "lsl_api.cfg"
# A session for each worker, or a test that records all streams would take those of the others.
_config.write_text(liblsl.THIS_MACHINE.replace("[lab]\n", f"[lab]\nSessionID = t{os.getpid()}\n"))
os.environ["LSLAPICFG"] = str(_config)
os.environ.setdefault("NEUROTIDE_CACHE", str(Path(_scratch.name) / "cache"))
os.environ["QT_QPA_PLATFORM"] = "offscreen"
# Workers and child processes inherit this: with a worker on each core, BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MNE_USE_NUMBA", "false")  # as in the command

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    _scratch.cleanup()


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NEUROTIDE_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set NEUROTIDE_TEST_DATA to their folder")
    return folder
