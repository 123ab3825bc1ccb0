import pytest


@pytest.fixture
def save(tmp_path):
    """Write lines to a file, and give its path."""

    def write(*lines, name="data.csv", encoding="utf-8", newline="\n"):
        path = tmp_path / name
        path.write_bytes((newline.join(lines) + newline).encode(encoding))
        return path

    return write
