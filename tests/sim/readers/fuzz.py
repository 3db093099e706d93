"""Damage files at random and read them: `python -m tests.sim.readers.fuzz SEED COUNT`.

A read must give a recording or a refusal of the reader's own, soon and in little memory.
"""

import logging
import random
import struct
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

import neurotide
import sim.files
from processors.head.formats.brainsuite import read_dfs
from tests.sim.readers.writers import bci2000, edf, table, xdf_parts

MEMORY = 512 << 20  # bytes of address space, beyond what the libraries take
SECONDS = 2.0  # of processor time for one file
PIECES = [
    *(b"\0", b"\xff\xff\xff\x7f", b"\xff" * 8, b"\n", b"\r", b",", b";", b"\t", b" ", b'"', b"#"),
    *(b"-", b".", b"0", b"-1", b"99999999", b"1e308", b"1e-300", b"nan", b"inf", b"\x14", b"\x15"),
    *(b"(", b"\xff\xfe", b"12:00:00", b"9" * 400, b"<", b"\x08"),
]


def seeds():
    counts = np.arange(400).reshape(4, 100)
    rows = [[i / 250, i % 7 + 0.5, -i, "go" * (i % 9 == 3)] for i in range(40)]
    header = ["time (s)", "Fp1 (µV)", "O2", "marker"]
    board = [[(250 + i) % 256, *[i + 0.5] * 12, 1.7e9 + i / 200, 0] for i in range(40)]
    old = [[i, *[i + 0.5] * 7, f"23:59:59.{5 * i:03}"] for i in range(40)]
    corners = (
        np.array([[0, 1, 2], [1, 2, 3]], "<i4").tobytes() + np.eye(4, 3, dtype="<f4").tobytes()
    )
    return {
        "a.dfs": (b"DFS_LE v2.0\0" + struct.pack("<5i", 184, 0, 0, 2, 4)).ljust(184, b"\0")
        + corners,
        "a.edf": edf({"Cz": counts, "Pz": counts}, [0, 1, 5, 6], [(0.5, "go")]),
        "a.bdf": edf({"Cz": counts, "Status": counts}, [0, 1, 5, 6], kind="BDF+D"),
        "a.dat": bci2000(counts.T[:, :3], counts[0] // 50),
        "a.xdf": b"".join(xdf_parts(3)),
        "a.csv": table(rows, header).encode(),
        "b.csv": ("Title\n\n" + table(rows, header, ";", ",", "\r\n")).encode("utf-16"),
        "c.csv": table(board, None, "\t").encode(),
        "d.txt": (
            "%OpenBCI Raw EEG Data\n%Sample Rate = 200 Hz\n" + table(old, None, ", ")
        ).encode(),
    }


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(min(len(content), rng.choice([1100, 10**6])) + 1)
        piece = rng.choice([*PIECES, rng.randbytes(1), rng.randbytes(8), content[at // 2 :][:200]])
        action = rng.choices(["replace", "insert", "delete", "cut"], [8, 2, 2, 1])[0]
        length = {"insert": 0, "cut": len(content)}.get(action, len(piece))
        content[at : at + length] = piece if action in ("replace", "insert") else b""
    return content


def only_our_own(path, error, original=sim.files.unreadable):
    """`read` words any exception as a refusal. Here, one that no reader raised is a crash."""
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    line = Path(trace.tb_frame.f_code.co_filename).read_text().splitlines()[trace.tb_lineno - 1]
    if "readers" not in trace.tb_frame.f_code.co_filename or "raise ValueError" not in line:
        raise error
    return original(path, error)


def attempt(path):
    try:
        if path.suffix == ".dfs":
            positions, triangles = read_dfs(path)
            assert np.isfinite(positions[triangles]).all()
            return "read"
        raw = neurotide.read(path)
    except neurotide.NeurotideError:
        return "refused"
    raw.get_data(stop=min(raw.n_times, 2000))
    raw.get_data(start=max(0, raw.n_times - 2000))
    return "read"


def cap_memory():
    if sys.platform == "linux":
        import resource

        import psutil

        cap = psutil.Process().memory_info().vms + MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))


def main(seed, count):
    logging.disable()
    sim.files.unreadable = only_our_own
    outcomes, files = Counter(), seeds()
    with tempfile.TemporaryDirectory() as folder:
        mixed = edf({"Cz": np.ones((2, 10)), "Pz": np.ones((2, 5))}, [0, 1])
        for name, content in [*files.items(), ("mixed.edf", mixed)]:  # loads and compiles
            (path := Path(folder, name)).write_bytes(content)
            assert attempt(path) == "read"
        cap_memory()
        for case in range(count):
            rng = random.Random(f"{seed} {case}")
            name = rng.choice(list(files))
            (path := Path(folder, name)).write_bytes(damaged(files[name], rng))
            began = time.process_time()
            try:
                outcomes[attempt(path)] += 1
                assert time.process_time() - began < SECONDS, "too slow"
            except Exception:
                outcomes["failed"] += 1
                print(f"Case {case}, {name}:", traceback.format_exc(-2))
    print(dict(outcomes))
    return outcomes["failed"] > 0 or min(outcomes["read"], outcomes["refused"]) < count / 10


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
