"""Drive your own display from a neurofeedback session: here, a bar in the terminal.

Start a session, and then this program in a second terminal:

    neurotide demo neurofeedback --headless
    python examples/feedback_game.py [ADDRESS]
"""

import math
import sys

import neurotide

WIDTH = 40
address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"

with neurotide.Subscriber(address, "feedback") as live:
    for result in live:
        now = result.isel(time=-1)
        level = now["level"].item()  # from 0 to 1, with the threshold at 0.5
        paused = now["phase"] != "train" or now["artefact"] or math.isnan(level)
        bar = "" if paused else ("#" if now["rewarded"] else "-") * round(WIDTH * level)
        print(f"\r{now['phase'].item():8} |{bar:{WIDTH}}| {now['score'].item():5.1f} s", end="")
print()
