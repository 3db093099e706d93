import pytest

from tests.processors.emsica import toy


@pytest.fixture(scope="session")
def emsica(tmp_path_factory):
    head = toy.write_head(tmp_path_factory.mktemp("protocol"))
    return {"use": "emsica", "head": str(head), "calibration": 16, "components": 6}
