"""The input in brief, kept with the results so that a report can show its quality."""

from collections import deque
from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy import fft

from sinks.wire import to_json
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.kernels import kernel
from streamer.result import Array

_SPECTRUM_EVERY = 4  # seconds; a sample of them is as good, and costs the steps less
_MOST_SIZES = 512
_PROBES = 24  # seconds whose sizes are stored, by which the recording is known again


class Survey:
    """Statistics of each whole second between gaps. `add` only queues; `digest` does the work."""

    def __init__(self, description: Description) -> None:
        self._description, self._length = description, second_length(description.rate)
        self._queue: deque[Chunk] = deque()
        self._held = self._stop = 0  # samples of the present second, and the index after them
        self._sums = np.zeros((3, len(description)))
        self._kept = np.zeros((self._length, len(description)), np.float32)
        self._window = np.hanning(self._length + 1)[:-1, None].astype(np.float32)
        self._power = np.zeros((self._length // 2 + 1, len(description)))
        self._flat, self._bad = np.zeros((2, len(description)))
        self._sizes: list[np.ndarray] = []
        self._starts: list[int] = []
        self._seconds = self._samples = 0
        self._stride = 1  # of the seconds in `_sizes`, doubled to keep them few
        _add(self._sums, 0, 0, 1, self._sums, self._kept, False)  # compiles, before the run is live

    def add(self, chunk: Chunk) -> None:
        self._queue.append(chunk)

    def digest(self) -> None:
        while self._queue:
            chunk = self._queue.popleft()
            self._samples += len(chunk.data)
            if chunk.bad is not None:
                self._bad += chunk.bad.sum(axis=0)
            if chunk.start != self._stop:
                self._held = 0
            data, at = np.ascontiguousarray(chunk.data), 0
            self._stop = chunk.start + len(data)
            while count := min(len(data) - at, self._length - self._held):
                keeps = self._seconds % _SPECTRUM_EVERY == 0
                _add(data, at, count, self._held, self._sums, self._kept, keeps)
                at, self._held = at + count, self._held + count
                if self._held == self._length:
                    self._second(chunk.start + at - self._length)
                    self._held = 0

    def dataset(self) -> xr.Dataset:
        self.digest()
        signal, nothing = self._description, np.full(len(self._description), np.nan)
        spectra = -(-self._seconds // _SPECTRUM_EVERY) or np.nan
        density = 2 * self._power.T / (spectra * signal.rate * float((self._window**2).sum()))
        amplitude = np.median(self._sizes, axis=0) if self._sizes else nothing
        variables = {
            "amplitude": (amplitude, "median standard deviation of a second"),
            "flat": (self._flat / (self._seconds or np.nan), "share of seconds with no change"),
            "bad": (self._bad / (self._samples or np.nan), "share of samples that were no numbers"),
            "type": (np.array(signal.types), "channel type"),
            "unit": (np.array(signal.units), "of the amplitude"),
        }
        count = len(self._starts)
        chosen = np.linspace(0, count - 1, min(count, _PROBES)).round().astype(int)
        probes = {
            "probe_start": ("probe", np.array(self._starts, np.int64)[chosen], "first sample"),
            "probe_size": (
                ("probe", "channel"),
                np.reshape(self._sizes, (count, len(signal)))[chosen],
                "standard deviation of the second from there",
            ),
        }
        return xr.Dataset(
            {name: ("channel", v, {"long_name": about}) for name, (v, about) in variables.items()}
            | {name: (dims, v, {"long_name": about}) for name, (dims, v, about) in probes.items()}
            | {"spectrum": (("channel", "freq"), density, {"long_name": "unit^2/Hz"})},
            {
                "channel": list(signal.labels),
                "freq": ("freq", fft.rfftfreq(self._length, 1 / signal.rate), {"units": "Hz"}),
            },
            {"samples": self._samples, "channel_positions": to_json(signal.positions).decode()},
        )

    def _second(self, start: int) -> None:
        mean, square = self._sums[1:] / self._length
        size = np.sqrt(np.maximum(square - mean**2, 0))
        self._flat += size == 0
        if self._seconds % self._stride == 0:
            self._sizes.append(size)
            self._starts.append(start)
            if len(self._sizes) > _MOST_SIZES:
                self._sizes, self._starts = self._sizes[::2], self._starts[::2]
                self._stride *= 2
        if self._seconds % _SPECTRUM_EVERY == 0:
            self._kept -= mean.astype(np.float32)
            self._kept *= self._window
            spectrum = fft.rfft(self._kept, axis=0)
            self._power += np.square(np.abs(spectrum), dtype=float)
        self._seconds += 1


@kernel
def _add(
    data: Floats, at: int, count: int, held: int, sums: Floats, kept: Array, keeps: bool
) -> None:
    """`sums` are a second's first sample, and the sums and squares of the differences from it.

    So an offset costs no precision, and a flat line is zero.
    """
    for c in range(0 if held else sums.shape[1]):
        sums[0, c], sums[1, c], sums[2, c] = data[at, c], 0.0, 0.0
    for i in range(count):
        row, place = np.uint64(at + i), np.uint64(held + i)
        for c in range(sums.shape[1]):
            change = data[row, c] - sums[0, c]
            sums[1, c] += change
            sums[2, c] += change * change
        for c in range(sums.shape[1] if keeps else 0):
            kept[place, c] = data[row, c] - sums[0, c]


def second_length(rate: float) -> int:
    """In samples."""
    return max(2, round(rate))


def surveyed(stretches: Iterable[tuple[int, int]], rate: float) -> list[int]:
    """Where the seconds begin whose median is `amplitude`, given the samples between the gaps."""
    length = second_length(rate)
    starts = [at for start, stop in stretches for at in range(start, stop - length + 1, length)]
    while len(starts) > _MOST_SIZES:
        starts = starts[::2]
    return starts
