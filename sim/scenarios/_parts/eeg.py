"""Parts for synthetic scalp EEG."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import signal

from streamer.channels.positions import standard_positions
from streamer.chunk import Floats

CAP_32 = (  # noqa: SIM905 (a cap reads better in rows)
    "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
).split()


def cap_info(labels: Sequence[str], rate: float) -> mne.Info:
    """EEG channels at their standard places."""
    info = mne.create_info(list(labels), rate, "eeg")
    sites = {label: standard_positions()[label] for label in labels}
    return info.set_montage(
        mne.channels.make_dig_montage(sites, coord_frame="head"), verbose="error"
    )


def blob(labels: Sequence[str], centres: Sequence[str], width: float) -> Floats:
    """A scalp pattern that is 1 at each named site, and falls off over `width` metres."""
    sites = standard_positions()
    offsets = np.array([[sites[label] - sites[centre] for centre in centres] for label in labels])
    return np.exp(-0.5 * (offsets**2).sum(axis=2) / width**2).max(axis=1)


def spread(labels: Sequence[str], width: float, size: float) -> Floats:
    """(source, channel): a `blob` under each electrode. Unit noise gets this `size` at each."""
    mixing = np.array([blob(labels, [site], width) for site in labels])
    return mixing * (size / np.linalg.norm(mixing, axis=0))


class PinkNoise:
    """Independent signals of unit variance, whose power falls as 1/f from 0.3 Hz on."""

    def __init__(self, count: int, rate: float, rng: np.random.Generator) -> None:
        # Poles and zeros in turn, evenly spaced in log f, make a slope of half an order.
        corners = 0.3 * 2.0 ** np.arange(2 * int(np.log2(rate / 0.6) / 2))
        roots = np.exp(-2 * np.pi * corners / rate)
        self._sections = signal.zpk2sos(roots[1::2], roots[::2], 1.0)
        response = signal.sosfilt(self._sections, signal.unit_impulse(round(10 * rate)))
        self._sections[0, :3] /= np.linalg.norm(response)
        self._state = np.zeros((len(self._sections), 2, count))
        self._rng = rng
        self.take(round(3 * rate))  # past the filter's start

    def take(self, samples: int) -> Floats:
        white = self._rng.standard_normal((samples, self._state.shape[2]))
        pink, self._state = signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        return pink
