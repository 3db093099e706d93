"""Recordings with spikes at known places, and results that list just those."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from neurotide.runs.offline import run_through
from sim.recording import Recording, open_recording
from sinks.results.detections import read_detections
from sinks.results.judgements import Judgements
from sinks.results.netcdf_file import ResultsFile
from streamer.channels.corrections import Corrections
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import Step
from tests.support import make_raw

RATE = 200
SITES = "Fp1 F7 T3 T5 O1 F3 C3 P3 Fz Cz Pz Fp2 F8 T4 T6 O2 F4 C4 P4".split()  # noqa: SIM905
# Time, channel and group.
SPIKES = ((3, "F8", 0), (6, "C3", 1), (14, "F8", 0), (22, "O1", -1), (25, "C3", 1), (33, "F8", 0))
UNLISTED = 17.0  # a spike on T3 that the results miss
_LAGS = np.arange(-20, 21)


def spiked(seed=0, seconds=40):
    """19 electrodes and an ECG. Each spike is 100 µV negative on its channel alone."""
    time = np.arange(seconds * RATE) / RATE
    data = 4e-6 * np.random.default_rng(seed).standard_normal((len(time), len(SITES) + 1))
    for at, channel, _ in (*SPIKES, (UNLISTED, "T3", -1)):
        data[:, SITES.index(channel)] -= 100e-6 * np.exp(-(((time - at) / 0.02) ** 2))
    return make_raw(data, RATE, [*SITES, "ECG"], ["eeg"] * len(SITES) + ["ecg"])


@dataclass(kw_only=True)
class Listed(Step):
    """Gives `spikes` as the step `spikes` would; without `grouped`, as its first release did."""

    use = "spikes"
    spikes: tuple = SPIKES
    grouped: bool = True

    def setup(self, context):
        self._picks, self._chunks = context.description.select(), []
        self._waveforms = np.empty((0, len(_LAGS), len(self._picks)), np.float32)
        self._signal = signal = context.description.pick(self._picks)
        self._left, row = list(self.spikes), ("time",)
        variables = {name: Variable(row) for name in ("score", "width", "elapsed")}
        variables |= {"channel": Variable(row, "str"), "bad": Variable(row, "bool")}
        if self.grouped:
            variables["waveform"] = Variable(("time", "lag", "sensor"), "float32")
        self._coords = {"lag": _LAGS / signal.rate, "sensor": list(signal.labels)}
        attrs = {"detector": "listed", "threshold": 7.0, **channel_attrs(signal)}
        return Schema(variables, self._coords, attrs=attrs)

    def process(self, chunk):
        self._chunks.append(chunk.pick(self._picks))

    def cut(self):
        chunks, self._chunks, rate = self._chunks, [], self._signal.rate
        due = [s for s in self._left if chunks and chunks[0].start < s[0] * rate < chunks[-1].stop]
        if not due:
            return None
        data, time = np.vstack([c.data for c in chunks]), np.array([s[0] for s in due], float)
        rows = np.round(time * rate).astype(int)[:, None] - chunks[0].start + _LAGS
        self._waveforms = np.vstack([self._waveforms, data[rows].astype(np.float32)])
        values = {"score": 10 + time, "width": 0 * time + 0.03, "elapsed": time, "bad": time < 0}
        values |= {"channel": np.array([s[1] for s in due])}
        return Result(time, values | ({"waveform": data[rows]} if self.grouped else {}))

    def summary(self):
        if not self.grouped:
            return {}
        member = np.array([s[2] for s in self.spikes], np.int32)
        groups = range(member.max(initial=-1) + 1)
        means = np.array([self._waveforms[member == k].mean(axis=0) for k in groups], np.float32)
        variables = {
            "membership": ("event", member),
            "channel": (
                "group",
                np.array([self.spikes[list(member).index(k)][1] for k in groups], str),
            ),
            "waveform": (("group", "lag", "sensor"), means.reshape(-1, *self._waveforms.shape[1:])),
        }
        return {"groups": xr.Dataset(variables, {"group": np.array(groups, int), **self._coords})}


def listed(source, path, corrections=None, **settings):
    """Write the results for a `Raw` or a file."""
    is_raw = hasattr(source, "info")
    recording = (
        Recording(source) if is_raw else open_recording(source, corrections or Corrections())
    )
    run_through(recording, [Listed(**settings)], ResultsFile(path))
    return path


def judgements_of(results):
    return Judgements(results, read_detections(results))
