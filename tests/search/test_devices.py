"""Several CPU devices, and two processes, must give one device's answer."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import jaxpi
from tests.support import regression

GOALS = {0: (3.0, None), 1: (7.0, None)}
POOL = regression(20_001, seed=1)[0]

SCRIPT = """
import json, sys
import jax, numpy as np

folder, share = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else None
if share is not None:
    address = "127.0.0.1:12355"
    jax.distributed.initialize(address, 2, share, coordinator_bind_address=address)
import jaxpi

model, pool = jaxpi.load(f"{folder}/model.jaxpi"), np.load(f"{folder}/pool.npy")
pool = pool if share is None else np.split(pool, [7000])[share]
found = jaxpi.screen(model, pool, {0: (3.0, None), 1: (7.0, None)})
result = {"index": found.index.tolist(), "score": found.score.tolist()}
result["devices"] = jax.device_count()
if share is not None:
    try:
        jaxpi.screen(model, pool[:, : 4 - share], {0: (3.0, None)})
    except (ValueError, RuntimeError) as error:
        result["error"] = str(error)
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


def checked_result(model, path, devices):
    result, expected = json.loads(path.read_text()), jaxpi.screen(model, POOL, GOALS)
    assert result["devices"] == devices
    assert result["index"] == expected.index.tolist()
    np.testing.assert_allclose(result["score"], expected.score, rtol=1e-4 if model.smooth else 1e-5)
    return result


@pytest.mark.parametrize("name", ["model", "blend"])
def test_three_local_devices(name, folder, request):
    model = request.getfixturevalue(name)
    jaxpi.save(model, folder / "model.jaxpi")
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, folder / "script.py", folder], env=environment, check=True, timeout=200
    )
    checked_result(model, folder / "None.json", 3)


def test_two_processes_on_loopback(model, folder):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("cannot make a network namespace to confine the processes to")
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [*UNSHARE, "sh", "-c", ISOLATED, "sh", sys.executable, folder]
    subprocess.run(command, env=environment | {"JAX_PLATFORMS": "cpu"}, check=True, timeout=200)
    first, second = (checked_result(model, folder / f"{share}.json", 2) for share in (0, 1))
    assert "Process 1 failed" in first["error"] and "3 features" in second["error"]
