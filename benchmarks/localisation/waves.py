"""The wave scan beside the same scan with scikit-learn's Lasso."""

import itertools
import time
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from benchmarks import _common
from benchmarks.localisation import _cortical
from processors.dipoles.background import SEGMENTS, Segments, noise_of
from processors.head import load_head
from processors.waves.fit import WaveFitter
from sim.cortical import Brain, meg_info
from sim.info import describe

RATE = 1000.0
RADIUS = 0.0035  # m; at the step's 1 cm, scikit-learn would take minutes for each event


def with_scikit_learn(scan):
    """The best (start, speed, onset). It gets our reduced problems, and only the likelier sign."""
    data, scores = scan.data.reshape(len(scan.data), -1), {}
    for start, speed in itertools.product(*map(range, scan.waves.shape[:2])):
        waves = np.asfortranarray(scan.waves[start, speed].T)
        alpha = scan.penalties[speed] / len(waves)
        lasso = Lasso(alpha, positive=True, fit_intercept=False, precompute=True, tol=1e-6)
        for onset, y in enumerate(data):
            y = y if (y @ waves).max() > -(y @ waves).min() else -y
            left = y - waves @ lasso.fit(waves, y).coef_
            scores[start, speed, onset] = y @ y - left @ left
    return max(scores, key=scores.get)


def ours(scan):
    start, explained, _ = scan.solve()
    return (start, *np.unravel_index(explained.argmax(), explained.shape))


def rows():
    rng, info, segments = np.random.default_rng(0), meg_info(RATE), Segments(RATE)
    brain, head = Brain(info), load_head("template", describe(info, "benchmark"))
    fitter, background = WaveFitter(head), brain.noise(rng).take((SEGMENTS + 3) * segments.length)
    spectra = np.array([*map(segments.spectrum, np.split(background, SEGMENTS + 3))])
    noise = noise_of(head.sensors, segments, spectra[:SEGMENTS].astype(np.complex64))
    speeds, times = (0.2, 0.4, 0.7), _cortical.times(RATE)
    sources = _cortical.waves(brain, rng, speeds)
    events = brain.signals(sources, times)
    window = np.isin(np.round(times * RATE), np.round(segments.times * RATE))
    for speed, source, event, own in zip(speeds, sources, events, spectra[SEGMENTS:], strict=True):
        spectrum = own + segments.spectrum(_cortical.scaled(event, background, 3, info)[window])
        scan = fitter.scan(spectrum, noise, source.origin, RADIUS)
        began = time.perf_counter()
        theirs = with_scikit_learn(scan)
        slow, fast = time.perf_counter() - began, _common.median_time(scan.solve)
        yield [
            f"{speed} m/s",
            f"{np.prod(scan.waves.shape[:2]) * len(scan.data):,}",
            f"{slow:.1f} s",
            f"{1000 * fast:.1f} ms",
            f"{slow / fast:.0f}×",
            "yes" if ours(scan) == theirs else "NO",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    _common.table(
        f"The scan over starts within {1000 * RADIUS:g} mm, 12 speeds and 41 onsets",
        ["wave", "fits", "scikit-learn", "ours", "ratio", "same winner"],
        list(rows()),
    )
