"""How soon the command answers, once its kernels and lead fields are cached."""

import socket
import subprocess
import sys
import time

import zmq

from benchmarks._common import best_time, table

COMMAND = [sys.executable, "-m", "neurotide"]


def first_result(scenario):
    """Seconds from the start of a demo until a subscriber has its first frame of `bands`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    command = [*COMMAND, "demo", scenario, "--headless", "--publish", address]
    with zmq.Context.instance().socket(zmq.SUB) as subscriber:
        subscriber.subscribe("bands")
        subscriber.connect(address)
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
            came = subscriber.poll(300_000)
            demo.kill()
    if not came:
        sys.exit(f"`demo {scenario}` gave no result")
    return time.perf_counter() - began


def main():
    def until_exit(*command):
        return best_time(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))

    times = {
        "Python imports NumPy": until_exit(sys.executable, "-c", "import numpy"),
        "`neurotide --help`": until_exit(*COMMAND, "--help"),
    }
    for scenario in ("bands", "all"):
        first_result(scenario)
        times[f"first result of `demo {scenario}`"] = first_result(scenario)
    base = next(iter(times.values()))
    rows = [[name, f"{seconds:.2f}", f"{seconds / base:.1f}×"] for name, seconds in times.items()]
    table("A second start", ["", "seconds", "to the import"], rows)


if __name__ == "__main__":
    main()
