import pytest

from stream_cliques.logs import sorting, sources


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file whose name says nothing about its content."""

    def write_file(content, name="log"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def tiny_limits(monkeypatch):
    """Sends a log of a thousand rows through many blocks, runs on disk and merge passes."""
    monkeypatch.setattr(sources, "BLOCK_BYTES", 600)
    monkeypatch.setattr(sorting, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(sorting, "FAN_IN", 3)
    monkeypatch.setattr(sorting, "PAGE_ROWS", 16)
