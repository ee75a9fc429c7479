import pandas as pd
import pytest

from jaxpi.cli.main import main
from tests.support import reactions

MEASURED, POOL = reactions()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main(arguments)
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run


@pytest.fixture
def suggest(run):
    def suggest(measured=MEASURED, pool=POOL, *more, status=0):
        files = {"m.csv": measured, "c.csv": pool}
        for name, table in files.items():
            if isinstance(table, pd.DataFrame):
                table.to_csv(name, index=False)
        names = [t if isinstance(t, str) else n for n, t in files.items() if t is not None]
        return run("suggest", *names, "--maximize", "yield", *more, status=status)

    return suggest
