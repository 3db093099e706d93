"""From a stream of scalp EEG to SpikeNet's probability."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.linalg import convolution_matrix

from processors.signal.resample import Resample
from processors.spikes.spikenet.network import WINDOW, Network
from processors.spikes.spikenet.weights import read_weights
from processors.spikes.transform import MAINS
from streamer.channels.description import Description
from streamer.channels.positions import OLD_NAMES
from streamer.chunk import Chunk, Floats, Picks
from streamer.errors import NeurotideError
from streamer.history import History
from streamer.step import Context

RATE, HOP = 128.0, 4  # samples a second, and from one window to the next
_SITES = "Fp1 F3 C3 P3 F7 T7 P7 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T8 P8 O2".split()  # noqa: SIM905
_CHAINS = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
_EARS = ("", "A1", "A2", "M1", "M2")
_BATCH = 8  # windows that are computed together
_REACH = 128  # samples of the filter on each side


def _electrodes(signal: Description) -> Picks:
    columns: dict[str, int] = {}
    for column, label in enumerate(signal.labels):
        site, _, reference = label.partition("-")
        if reference in _EARS and signal.types[column] == "eeg":
            columns.setdefault(OLD_NAMES.get(site, site), column)
    if missing := [site for site in _SITES if site not in columns]:
        raise NeurotideError(
            f"SpikeNet needs the 19 electrodes of clinical EEG, and lacks {', '.join(missing)}. "
            "They must be of type eeg, not bipolar, and neither marked as bad nor left out by "
            "`channels`. Correct that with --labels or --types, or use the default detector."
        )
    return np.array([columns[site] for site in _SITES])


def _derivations() -> Floats:
    """(site, derivation): µV in average reference, then in longitudinal pairs, for each volt."""
    own = dict(zip(_SITES, np.eye(len(_SITES)), strict=True))
    pairs = [own[a] - own[b] for chain in _CHAINS for a, b in pairwise(chain.split())]
    return 1e6 * np.vstack([np.eye(len(_SITES)) - 1 / len(_SITES), pairs]).T


def _filter(length: int) -> Floats:
    """(`length`, `length` + 2 `_REACH`): takes out drift and the mains, with no shift in time.

    The authors' filter, a high-pass at 0.5 Hz, looks 3.3 s ahead. This one looks 1 s ahead.
    """
    lag = np.arange(-_REACH, _REACH + 1)
    slow, narrow = np.kaiser(len(lag), 2), np.hanning(len(lag))
    hum = sum(2 * np.cos(2 * np.pi * hz * lag / RATE) for hz in MAINS)
    taps = (lag == 0) - hum * narrow / narrow.sum()
    return convolution_matrix(taps - taps.sum() * slow / slow.sum(), length + 2 * _REACH, "valid")


class Probability:
    """Of a discharge in the second around every `HOP`-th sample at `RATE`.

    Attributes
    ----------
    delay
        Seconds from an instant to the newest sample that its probability waits for, at most.
    """

    def __init__(self, signal: Description, weights: Path) -> None:
        self._picks = _electrodes(signal)
        self._network = Network(read_weights(weights))
        self._resample = Resample(rate=RATE)
        self._resample.setup(Context(signal.pick(self._picks)))
        self._derivations, self._filter = _derivations(), _filter(WINDOW + (_BATCH - 1) * HOP)
        self._windows = np.arange(WINDOW)[:, None] + HOP * np.arange(_BATCH)
        self._back, self._length = _REACH + WINDOW // 2, self._filter.shape[1]
        self._signal = History(self._length + _BATCH * HOP, len(_SITES), RATE)
        self._next: int | None = None
        self.delay = self._resample.delay + (self._length - self._back) / RATE

    def process(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """The times in seconds, and the probabilities, that `chunk` completes."""
        return self._run(self._resample.process(chunk.pick(self._picks)))

    def cut(self) -> tuple[Floats, Floats]:
        """Those up to the end of the signal, which is held at its last value."""
        rest = self._resample.cut()
        made = [self._run(rest or Chunk(np.empty((0, len(_SITES))), 0))]
        stop = self._signal.stop
        if self._next is not None and (last := self._signal.window(stop - 1, stop)):
            made.append(self._run(Chunk(np.tile(last.data, (self._length - self._back, 1)), stop)))
        self._signal.clear()
        self._next = None
        times, values = map(np.concatenate, zip(*made, strict=True))
        return times[times < stop / RATE], values[times < stop / RATE]

    def _run(self, chunk: Chunk) -> tuple[Floats, Floats]:
        times, values = [np.empty(0)], [np.empty(0)]
        if len(chunk):
            if self._next is None:
                self._next = HOP * math.ceil(chunk.start / HOP)
                held = np.tile(chunk.data[0], (self._back, 1))
                self._signal.append(Chunk(held, chunk.start - self._back))
            self._signal.append(chunk)
            start = self._next - self._back
            while span := self._signal.window(start, start + self._length):
                passed = (self._filter @ span.data @ self._derivations).astype(np.float32)
                values.append(self._network(passed[self._windows]))
                times.append((self._next + HOP * np.arange(_BATCH)) / RATE)
                self._next += _BATCH * HOP
                start = self._next - self._back
        return np.concatenate(times), np.concatenate(values)
