"""The Monte Carlo of Kuznetsova and Ossadtchi (2022), beside their figures. It takes minutes."""

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks import _common
from benchmarks.localisation import _cortical
from processors.dipoles.background import SEGMENTS, Segments, noise_of
from processors.head import load_head
from processors.waves.fit import SPEEDS, WaveFitter
from sim.cortical import Brain, meg_info, oscillation, pulse, static
from sim.info import describe

RATE, ROUNDS, EACH = 1000.0, 25, len(SPEEDS)  # a round has each speed once, and its own noise
PAPER = {1: 0.78, 2: 0.95, 3: 0.97}
COURSES = {"periodic": None, "pulse": pulse}


def trials(seed):
    """Lists of (fit, source), by course, SNR and whether the source moves."""
    rng, info, segments = np.random.default_rng(seed), meg_info(RATE, "mag"), Segments(RATE)
    brain, head = Brain(info), load_head("template", describe(info, "simulation"))
    fitters = {course: WaveFitter(head, SPEEDS, course) for course in COURSES}
    times, results = _cortical.times(RATE), {}
    window = np.isin(np.round(times * RATE), np.round(segments.times * RATE))
    for _ in range(ROUNDS):
        background = brain.noise(rng, sensor_noise=False).take((SEGMENTS + 2 * EACH) * window.sum())
        pieces = background.reshape(-1, segments.length, len(head.sensors))
        noise = noise_of(
            head.sensors, segments, np.array([*map(segments.spectrum, pieces[:SEGMENTS])])
        )
        centres = rng.integers(len(brain.cortex), size=EACH)
        patches = [static(brain.cortex, at, shape=oscillation, as_wave=False) for at in centres]
        for course, fitter in fitters.items():
            sources = _cortical.waves(brain, rng, SPEEDS, shape=COURSES[course]) + patches
            events, mesh = brain.signals(sources, times), fitter.sheet.cortex
            for number, (source, event) in enumerate(zip(sources, events, strict=True)):
                guess = mesh.positions[rng.choice(mesh.near(source.origin, 0.003))]
                unit = _cortical.scaled(event, background, 1, info)[window]
                for level in PAPER:
                    spectrum = segments.spectrum(pieces[SEGMENTS + number] + level * unit)
                    fit = fitter.fit(spectrum, noise, guess, 0.005)
                    results.setdefault((course, level, number < EACH), []).append((fit, source))
    return results


def row(results, course):
    cells = []
    for level in PAPER:
        scores = [fit.r2 for moves in (True, False) for fit, _ in results[course, level, moves]]
        cells.append(f"{roc_auc_score(np.arange(len(scores)) < ROUNDS * EACH, scores):.2f}")
    waves = results[course, 3, True]
    found = np.searchsorted(SPEEDS, [fit.speed for fit, _ in waves]).reshape(ROUNDS, EACH)
    modes = np.array([np.bincount(column).argmax() for column in found.T])
    close = np.array([1 - fit.direction @ source.direction < 0.1 for fit, source in waves])
    fast = close.reshape(ROUNDS, EACH)[:, np.array(SPEEDS) >= 0.2]
    right = (abs(modes - np.arange(EACH)) <= 1).sum()
    return [
        f"`{course}`",
        *cells,
        f"{right} of {EACH}",
        f"{close.mean():.0%}",
        f"{fast.mean():.0%}",
    ]


if __name__ == "__main__":
    results = trials(seed=2022)
    _common.table(
        "300 waves and 300 static sources on 102 magnetometers; speeds and directions at SNR 3",
        [
            "course",
            *(f"AUC of R², SNR {level}" for level in PAPER),
            "modal speed right or adjacent",
            "direction error under 0.1",
            "the same, from 0.2 m/s",
        ],
        [
            ["the paper", *PAPER.values(), "10 of 12", "most", ""],
            *(row(results, course) for course in COURSES),
        ],
    )
