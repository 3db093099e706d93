"""Plain pylsl outlets that stand in for amplifiers."""

from collections import Counter

import numpy as np

from sinks.results.dataset import Collector
from streamer.lsl import liblsl
from tests.support import unique

pylsl = liblsl.load()
PASS = [{"use": "pick", "channels": "all", "publish": True}]


class Amplifier:
    """Sends two channels whose value in µV is the sample's index."""

    def __init__(self, name=None, rate=250, kind="float32", origin=None, source_id=None):
        self.name, self.rate = name or unique(), rate
        info = pylsl.StreamInfo(self.name, "EEG", 2, rate, kind, source_id or self.name)
        info.set_channel_labels(["Fc5.", "EEG O1-Ref"])
        info.set_channel_units("microvolts")
        self.outlet = pylsl.StreamOutlet(info)
        self.origin = origin or pylsl.local_clock()

    def push(self, indices, error=0.0):
        indices = np.asarray(indices)
        stamps = self.origin + indices / self.rate + error
        for at in range(0, len(indices), 10):
            rows = np.repeat(indices[at : at + 10, None], 2, axis=1)
            self.outlet.push_chunk(rows, stamps[at : at + 10].tolist())


class Keeper(Collector):
    """Keeps the reports too, and counts the rows of each output as they come."""

    def __init__(self):
        super().__init__()
        self.reports, self.rows = [], Counter()

    def write(self, name, result, stamp):
        super().write(name, result, stamp)
        self.rows[name] += len(result.time)

    def report(self, status):
        self.reports.append(status)

    def indices(self):
        return np.round(self.tree["pick"]["data"].values[:, 0] * 1e6)


def marker_outlet(kind, rate=0):
    name = unique("markers")
    return name, pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, rate, kind, name))
