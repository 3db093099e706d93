"""The spike detectors on patients and on healthy people, beside SpikeNet 1 as published.

The peer is the file `peers/spikenet.py` beside the folder of recordings. Name detectors after the
module to run only those.
"""

import logging
import runpy
import sys
from collections import Counter

import numpy as np
from scipy.signal import find_peaks

import neurotide
from benchmarks._common import DATA, table
from benchmarks.detection import _epilepsy as sets

PACES = (5, 2, 1)
PEER = DATA.parent / "peers" / "spikenet.py"


def step(**settings):
    """A function that gives the times of a recording's events."""
    pipeline = [{"use": "spikes", **settings}]
    return lambda raw: neurotide.analyze(raw, pipeline)["spikes"]["time"].values


def peer():
    """The same for the peer: each peak of its probability that is over its threshold."""
    names = runpy.run_path(str(PEER))

    def events(raw):
        volts = raw.get_data(sets.clinical_rows(raw))
        times, probability = names["probability"](volts, raw.info["sfreq"])
        return times[find_peaks(np.pad(probability, 1), names["THRESHOLD"])[0] - 1]

    return events


def on_clips(detect, data=DATA):
    """Counts on the clips of intensive care."""
    counts, marks = Counter(), sets.marks(data)
    for name, clip in sets.grond(data).items():
        events, kind = detect(clip), "periodic" if "pd" in name else "delta"
        counts.update({kind: 1, f"{kind} flagged": int(len(events) > 0)})
        if name in marks:
            found, first = sets.matched(events, marks[name])
            counts.update(marks=len(marks[name]), found=found, events=len(events), first=first)
    return counts


def on_pasted(detect, pace, people, data=DATA):
    """Counts for a discharge of each marked clip, pasted into one of `people` in turn."""
    counts, clips = Counter(), sets.grond(data)
    for number, (name, times) in enumerate(sets.marks(data).items()):
        raw = people[(number + pace) % len(people)]
        values = sets.discharge(clips[name], times, raw.info["sfreq"])
        copy, truth = sets.pasted(raw, values, pace, seed=number)
        events = detect(copy)
        found, first = sets.matched(events, truth)
        counts.update(marks=len(truth), found=found, events=len(events), first=first)
    return counts


def false_rate(detect, raws):
    """Events a minute, where there should be none."""
    return 60 * sum(len(detect(raw)) for raw in raws) / sum(raw.duration for raw in raws)


def shares(counts):
    found, first = counts["found"] / counts["marks"], counts["first"] / max(counts["events"], 1)
    return f"{found:.0%} ({first:.0%})"


def scores(detect):
    clips = on_clips(detect)
    yield f"the expert's {clips['marks']} marks, found (events that are right)", shares(clips)
    for kind, words in (("periodic", "periodic discharges"), ("delta", "rhythmic delta")):
        yield f"{clips[kind]} clips of {words}, flagged", clips[f"{kind} flagged"]
    for part in sets.PARTS[::-1]:
        people = sets.eegmat(part)
        for pace in PACES:
            yield f"pasted every {pace} s, {part}", shares(on_pasted(detect, pace, people))
    for name in ("eegmat", "eegmmidb"):
        for part in sets.PARTS[::-1]:
            rate = false_rate(detect, getattr(sets, name)(part))
            yield f"false events a minute, {name}, {part}", f"{rate:.2f}"
    raw, labels = sets.ifcn6()
    events = detect(raw)
    for kind, times in labels.items():
        yield f"IFCN sample: of {len(times)} '{kind}'", sets.matched(events, np.array(times))[0]
    yield "IFCN sample: all events in 10 min", len(events)
    yield "SpikeNet's sample: all events in 3 min", len(detect(sets.spikenet_sample()[0]))


def by_class(detect):
    """For each class and part: each clip's events in the 10 s that the class is about."""
    cells = {}
    for part in sets.PARTS:
        for name, clip in sets.sparcnet(part).items():
            count = (np.abs(detect(clip) - 25) < 5).sum()
            cells.setdefault(name.split("_")[0], {}).setdefault(part, []).append(str(count))
    return {
        kind: "; ".join(", ".join(parts[part]) for part in sets.PARTS)
        for kind, parts in cells.items()
    }


def main(chosen):
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    detectors = {
        "wavelet": step(),
        "spikenet": step(detector="spikenet", model=str(sets.spikenet_weights())),
    } | ({"peer": peer()} if PEER.exists() else {})
    detectors = {name: detectors[name] for name in chosen or detectors}
    for title, measure in (
        ("Patients and healthy people", lambda detect: dict(scores(detect))),
        ("Events in the middle 10 s of each SPaRCNet clip: tuning; held out", by_class),
    ):
        columns = [measure(detect) for detect in detectors.values()]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        table(title, ["", *detectors], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
