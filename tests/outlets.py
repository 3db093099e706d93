"""Plain pylsl outlets that stand in for amplifiers."""

import contextlib
from collections import Counter

import numpy as np
import pyxdf

from sinks.recording.recorder import Recorder
from sinks.results.dataset import Collector
from streamer.lsl import liblsl
from tests.support import running, unique

pylsl = liblsl.load()
PASS = [{"use": "pick", "channels": "all", "publish": True}]


class Amplifier:
    """Sends two channels whose value in µV is the sample's index."""

    def __init__(self, name=None, rate=250, kind="float32", origin=None, source_id=None):
        self.name, self.rate = name or unique(), rate
        info = pylsl.StreamInfo(self.name, "EEG", 2, rate, kind, _or(source_id, self.name))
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


def _or(source_id, name):
    return name if source_id is None else source_id


def marker_outlet(kind, rate=0, name=None, source_id=None, columns=("",), of_type="Markers"):
    name = name or unique("markers")
    info = pylsl.StreamInfo(name, of_type, len(columns), rate, kind, _or(source_id, name))
    if any(columns):
        info.set_channel_labels(list(columns))
    return name, pylsl.StreamOutlet(info)


@contextlib.contextmanager
def recorded(path, stream, pipeline=PASS, **options):
    """A running pipeline that records to `path`, and its `Keeper`."""
    keeper, recorder = Keeper(), Recorder(path)
    with (
        contextlib.closing(recorder),
        running(pipeline, stream, [keeper, recorder], tap=recorder, **options) as live,
    ):
        yield live, keeper


def tracks(path):
    """What pyxdf finds in a recording: (name, source id, first column) of each stream."""
    streams = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    return [
        (s["info"]["name"][0], s["info"]["source_id"][0], [row[0] for row in s["time_series"]])
        for s in streams
        if not s["info"]["name"][0].startswith("neurotide-")
    ]
