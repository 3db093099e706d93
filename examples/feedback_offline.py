"""Try a protocol on a recording before anyone sits in the chair, with real feedback and with sham.

The recordings here are simulated. `neurotide.analyze` takes the path of your own as well.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import neurotide

protocol = {
    "use": "feedback",
    "channels": ["O1", "Oz", "O2"],
    "reward": "alpha",
    "inhibit": "beta2",
    "reward_rate": 0.6,
    "baseline": 20,
    "train": 15,
    "rest": 5,
}

with tempfile.TemporaryDirectory() as folder:
    earlier, today = (Path(folder) / f"{name}_raw.fif" for name in ("earlier", "today"))
    for seed, path in enumerate((earlier, today)):
        flags = ["--seed", str(seed), "--duration", "55", "-o", path]
        subprocess.run([sys.executable, "-m", "neurotide", "simulate", "neurofeedback", *flags])

    real = neurotide.analyze(today, [protocol])["feedback"]
    print(real["blocks"].to_dataset(inherit=False).to_dataframe())

    sham = neurotide.analyze(today, [protocol | {"sham": earlier}])["feedback"]
    agree = (sham["rewarded"] == sham["own_rewarded"]).where(sham["phase"] == "train").mean()
    print(f"Sham agrees with what was earned for {agree.item():.0%} of the training.")
