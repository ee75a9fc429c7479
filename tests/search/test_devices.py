"""Several CPU devices, and two processes, must give one device's answer."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.calibration.calibration import Estimate
from jaxpi.runtime import exchange
from jaxpi.search.leaders import Leaders
from jaxpi.search.processes import best_of_all_processes
from tests.support import lab_table, regression

GOALS = {0: (3.0, None), 1: (7.0, None)}
POOL = regression(20_001, seed=1)[0]

SCRIPT = """
import json, sys, time
import jax, numpy as np

folder, share = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else None
if share is not None:
    address = "127.0.0.1:12355"
    jax.distributed.initialize(address, 2, share, coordinator_bind_address=address)
import jaxpi
from jaxpi.runtime import engine

model, pool = jaxpi.load(f"{folder}/model.jaxpi"), np.load(f"{folder}/pool.npy")
goals, result = {0: (3.0, None), 1: (7.0, None)}, {"devices": jax.device_count(), "errors": []}
if share is None:
    used, running_on = [], engine.running_on
    engine.running_on = lambda device: used.append(device.id) or running_on(device)
    found = jaxpi.screen(model, pool, goals)
    mesh = jax.sharding.Mesh(jax.devices(), ("rows",))
    sharded = jax.device_put(pool, jax.NamedSharding(mesh, jax.P("rows")))
    result["sharded"] = jaxpi.screen(model, sharded, goals).index.tolist()
    result["used"], used[:] = sorted(set(used)), []
    with jax.default_device(jax.devices()[2]):
        jaxpi.screen(model, pool, goals)
    result["chosen"] = sorted(set(used))
else:
    pool = np.split(pool, [7000])[share]

    def slowly():
        # Longer than it takes the opening of a connection to time out.
        time.sleep(35 * share)
        yield pool

    found = jaxpi.screen(model, slowly(), goals)
    for bad in ((pool[:, : 4 - share], goals), (pool, {7 * share: (1, None)})):
        try:
            jaxpi.screen(model, *bad)
        except (ValueError, RuntimeError) as error:
            result["errors"].append(str(error))
result |= {"index": found.index.tolist(), "score": found.score.tolist()}
with open(f"{folder}/{share}.json", "w") as file:
    json.dump(result, file)
"""

# The namespace has no interface but loopback, and the host's name must resolve to it.
ISOLATED = """
set -e
"$1" -c '
import fcntl, socket, struct
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
socket.sethostname("localhost")'
"$1" "$2/script.py" "$2" 0 &
"$1" "$2/script.py" "$2" 1
wait $!
"""
UNSHARE = ["unshare", "--net", "--uts", "--map-root-user"]


@pytest.fixture
def folder(model, tmp_path):
    jaxpi.save(model, tmp_path / "model.jaxpi")
    np.save(tmp_path / "pool.npy", POOL)
    (tmp_path / "script.py").write_text(SCRIPT)
    return tmp_path


@pytest.fixture
def _optimised_kernels():
    """The scripts run unoptimised code, so what they are compared with must round as they do."""


def checked_result(model, path, devices):
    result, expected = json.loads(path.read_text()), jaxpi.screen(model, POOL, GOALS)
    assert result["devices"] == devices
    assert result["index"] == expected.index.tolist()
    np.testing.assert_allclose(result["score"], expected.score, rtol=1e-4 if model.smooth else 1e-5)
    return result


@pytest.mark.parametrize("name", ["model", "blend"])
@pytest.mark.slow
def test_three_local_devices(name, folder, request):
    model = request.getfixturevalue(name)
    jaxpi.save(model, folder / "model.jaxpi")
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, folder / "script.py", folder], env=environment, check=True, timeout=200
    )
    result = checked_result(model, folder / "None.json", 3)
    assert result["sharded"] == result["index"]
    assert result["used"] == [0, 1, 2] and result["chosen"] == [2]


@pytest.mark.slow
def test_two_staggered_processes_on_loopback(model, folder):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("cannot make a network namespace to confine the processes to")
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [*UNSHARE, "sh", "-c", ISOLATED, "sh", sys.executable, folder]
    subprocess.run(command, env=environment | {"JAX_PLATFORMS": "cpu"}, check=True, timeout=200)
    first, second = (checked_result(model, folder / f"{share}.json", 2) for share in (0, 1))
    assert ["Process 1 failed" in error for error in first["errors"]] == [True, True]
    assert "3 features" in second["errors"][0] and second["errors"][1] in first["errors"][1]


def test_a_share_is_sent_as_plain_arrays_and_text(model, monkeypatch):
    monkeypatch.setattr(exchange.multihost_utils, "process_allgather", lambda a: np.stack([a, a]))
    rows = lab_table(3)[0].assign(made=pd.Timestamp("2020-01-02"), parts=[[1], {2}, None])
    rows = rows.astype({"dopant": "category"}).set_axis(["a", "b", "c"])
    found = jaxpi.screen(model, POOL[:3], GOALS).prediction
    leaders = Leaders(
        np.arange(3), np.array([3.0, 2, 1]), Estimate(found.mean, found.std, found.corr), rows
    )
    best = best_of_all_processes(lambda: (leaders, 100), top=4)
    assert best.position.tolist() == [0, 100, 1, 101]
    expected = rows.assign(parts=["[1]", "{2}", None]).astype({"parts": object}).iloc[[0, 0, 1, 1]]
    pd.testing.assert_frame_equal(best.rows, expected)
