import functools
import hashlib
import http.server
import threading

import numpy as np
import pytest
from sklearn.datasets import make_friedman1

from jaxpi import studies
from jaxpi.studies import datasets, problems


def test_friedman_grosse_is_scikit_learns_friedman_1():
    x, expected = make_friedman1(50, 8, random_state=0)
    np.testing.assert_allclose(problems._friedman_grosse(x), expected)


def test_extra_outputs_and_noise():
    (X, y), (_, noisy) = (
        studies.friedman_silverman(2000, outputs=3, noise=n, random_state=0) for n in (0, 2)
    )
    x = X.iloc[0].to_numpy()
    first = (
        0.1 * np.exp(4 * x[0]) + 4 / (1 + np.exp(-20 * (x[1] - 0.5))) + 3 * x[2] + 2 * x[3] + x[4]
    )
    assert X.shape[1] == 12 and y.iloc[0, 0] == pytest.approx(first)
    assert y["y_0"].corr(y["y_1"]) == pytest.approx(0.9)
    assert (y["y_2"] - (y["y_0"] - y["y_0"].mean()) ** 2).std() == pytest.approx(0.5, rel=0.05)
    np.testing.assert_allclose((noisy - y).std(), 2, rtol=0.05)


def test_one_dimensional_problems_and_the_two_phases():
    np.testing.assert_array_equal(
        problems.tophat_function(np.array([0, -0.33, 0.5, 0.67])), [1, 0.5, 0.5, 0]
    )
    assert set(studies.tophat(99, random_state=0)[1]["y_0"]) == {0, 0.5, 1}
    X, y = studies.cubic(9)
    np.testing.assert_allclose(y, X**3)
    X, y = studies.two_phase(random_state=0)
    assert y[X["phase"] == "A"].corr().iloc[0, 1] == pytest.approx(0.98)
    np.testing.assert_allclose((y[X["phase"] == "B"] ** 2).sum(axis=1), 900)


@pytest.mark.parametrize(
    ("name", "rows", "outputs"),
    [
        ("thermoelectrics", 688, 5),
        ("mechanical", 287, 2),
        ("two-phase", 128, 2),
        ("mpea", 1545, 4),
        ("redoxmers", 1408, 3),
    ],
)
def test_public_tables(data_dir, name, rows, outputs):
    X, y = studies.load_table(name)
    assert y.shape == (len(X), outputs) == (rows, outputs)
    source = datasets._SOURCES[name]
    assert source.sha256 in (
        None,
        hashlib.sha256((data_dir / source.file).read_bytes()).hexdigest(),
    )


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a stand-in for the two-phase table on loopback."""
    content = b"x,y,z\n1,2,3\n"
    (tmp_path / "table.csv").write_bytes(content)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        origin = f"http://127.0.0.1:{running.server_port}/"
        source = datasets._Source(
            "table.csv", ("y", "z"), origin, hashlib.sha256(content).hexdigest()
        )
        monkeypatch.setitem(datasets._SOURCES, "two-phase", source)
        monkeypatch.setattr(datasets.pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.delenv("JAXPI_DATA_DIR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield running
        running.shutdown()


def test_a_table_is_downloaded_once(server, tmp_path):
    studies.load_table("two-phase")
    (tmp_path / "table.csv").unlink()
    assert studies.load_table("two-phase")[1].to_numpy().tolist() == [[2, 3]]


def test_a_wrong_checksum_is_refused(server, tmp_path):
    (tmp_path / "table.csv").write_text("x,y,z\n6,6,6\n")
    with pytest.raises(FileNotFoundError, match="checksum"):
        studies.load_table("two-phase")


def test_offline_the_error_says_which_file_to_put_where(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(FileNotFoundError, match="table.csv.*JAXPI_DATA_DIR"):
        studies.load_table("two-phase")
