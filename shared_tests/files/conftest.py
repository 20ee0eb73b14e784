import pytest


@pytest.fixture
def saved(tmp_path):
    """Return a function that puts bytes, text or lines in a file and returns its path."""

    def save(content, name="input.csv"):
        if not isinstance(content, bytes | str):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
