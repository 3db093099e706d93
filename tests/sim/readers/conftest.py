import pytest

import neurotide


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read them as a recording."""

    def save_and_read(content, name="recording.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return neurotide.read(path, **options)

    return save_and_read
