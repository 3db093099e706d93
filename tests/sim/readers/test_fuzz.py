import subprocess
import sys
from pathlib import Path


def test_damaged_files_are_read_or_refused_within_a_cap_on_time_and_memory():
    run = subprocess.run(
        [sys.executable, "-m", "tests.sim.readers.fuzz", "0", "400"],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert run.returncode == 0, run.stdout + run.stderr
