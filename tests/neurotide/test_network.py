"""Two machines, as two network namespaces joined by a cable and to nothing else."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import xarray as xr

from sinks.zeromq import keys
from tests.support import COMMAND, make_raw, read_until

AMPLIFIER, ANALYSIS = "198.18.0.1", "198.18.0.2"  # a range that is set aside for tests
LISTEN = """
import json, sys, neurotide
address, keys = sys.argv[1:]
stranger = neurotide.Subscriber(address, "status")
for status in neurotide.Subscriber(address, "status", keys=keys):
    report = {key: status.attrs[key] for key in ("received", "lost")}
    print(json.dumps(report | {"heard": stranger.get(0) is not None}), flush=True)
stranger.close()
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def machines():
    names = [f"neurotide-{secrets.token_hex(3)}" for _ in range(2)]
    with ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces need Linux, iproute2 and root")
        ip(
            "link",
            "add",
            "cable",
            "netns",
            names[0],
            "type",
            "veth",
            "peer",
            "cable",
            "netns",
            names[1],
        )
        for name, address in zip(names, (AMPLIFIER, ANALYSIS), strict=True):
            ip("-n", name, "address", "add", f"{address}/30", "dev", "cable")
            for link in ("lo", "cable"):
                ip("-n", name, "link", "set", link, "up")
        yield names


def test_a_partition_is_survived_and_only_a_key_holder_hears(machines, tmp_path):
    amplifier, analysis = machines
    environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
    make_raw(np.arange(500_000) * 1e-9, 1000, ["Cz"]).save(
        tmp_path / "ramp_raw.fif", fmt="double", verbose=0
    )
    (tmp_path / "p.toml").write_text('[[step]]\nuse = "pick"\npublish = true\n')
    keys.create(tmp_path / "keys")
    with ExitStack() as stack:

        def start(machine, *command):
            inside = [shutil.which("ip"), "netns", "exec", machine, *map(str, command)]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            child = stack.enter_context(subprocess.Popen(inside, env=environment, **options))
            stack.callback(child.kill)
            return child

        sender = start(
            amplifier, *COMMAND, "replay", tmp_path / "ramp_raw.fif", "--wait", "--network"
        )
        listener = start(
            amplifier, sys.executable, "-c", LISTEN, f"tcp://{ANALYSIS}:5555", tmp_path / "keys"
        )
        read_until(sender, "Sending")
        run = start(
            analysis, *COMMAND, "run", tmp_path / "p.toml", "--stream", "ramp_raw", "--network",
            "--host", AMPLIFIER, "--keys", tmp_path / "keys", "-o", tmp_path / "out.nc",
        )  # fmt: skip
        reports = (json.loads(line) for line in listener.stdout)
        before = next(report for report in reports if report["received"] > 500)

        ip("-n", amplifier, "link", "set", "cable", "down")
        read_until(run, "has stalled")
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(4)  # the rest of five seconds, all of which it must outlive
        ip("-n", amplifier, "link", "set", "cable", "up")
        after = next(r for r in reports if r["received"] + r["lost"] > before["received"] + 6000)
        run.terminate()
        *_, last = [after, *reports]
        assert run.wait(30) == 0
    assert not any(report["heard"] for report in (before, after, last))
    with xr.open_datatree(tmp_path / "out.nc") as results:
        indices = np.round(results["pick"]["data"].values[:, 0] * 1e9)
    assert len(indices) == last["received"] and (np.diff(indices) > 0).all()
    assert last["received"] + last["lost"] == indices[-1] + 1
