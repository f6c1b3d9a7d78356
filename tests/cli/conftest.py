import pytest

from stream_cliques.cli import main


@pytest.fixture
def command(capsys):
    """Runs in this process, which is quicker. Gives what was printed."""

    def call(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        printed = capsys.readouterr()
        assert "internal error" not in printed.err
        return printed

    return call
