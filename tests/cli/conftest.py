import pytest

from jaxpi.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main(arguments)
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run
