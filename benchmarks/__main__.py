"""`python -m benchmarks [NAME...]` runs each module here that is named, or all, one at a time."""

import pkgutil
import subprocess
import sys
from pathlib import Path

from benchmarks._common import machine

found = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name[0] != "_"]
if unknown := set(sys.argv[1:]) - set(found):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(found)}.")
print(machine(), flush=True)
runs = [
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]) for name in sys.argv[1:] or found
]
sys.exit(any(run.returncode for run in runs))
