"""The cost of one decision, beside the same decision made with MNE and scikit-learn."""

import logging
import tracemalloc

import mne
import numpy as np
from scipy import signal
from sklearn.cross_decomposition import CCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import neurotide
from benchmarks._common import median_time, table
from benchmarks.bci.decode_transfer import riemann
from processors.decode.step import Decode
from sim.info import describe
from streamer.chunk import Chunk
from streamer.result import Result
from streamer.step import Context

RATE, SECONDS, WINDOW, HOP = 500, 40, 1000, 50
FREQS = [8.0, 10.0, 12.0, 15.0]
BANDS = [(8, 13), (13, 30)]
DATA = 1e-5 * np.random.default_rng(0).standard_normal((64, SECONDS * RATE))
STOPS = range(WINDOW, DATA.shape[1] + 1, HOP)
SOME = STOPS[:40]  # the peers are timed on these


def raw_of(data):
    raw = mne.io.RawArray(data, mne.create_info(len(data), RATE, "eeg"))
    return raw.set_annotations(mne.Annotations(4.2 * np.arange(9), 0, list("ababababa")))


def ours(data, **settings):
    """All of `analyze`, set-up too, with a chunk for each decision."""
    raw, steps = raw_of(data), [{"use": "decode", **settings}]
    return median_time(lambda: neurotide.analyze(raw, steps, chunk=HOP)) / len(STOPS)


def with_mne():
    """A CSP for each band, on running filters, so that no sample is filtered twice."""
    trials, conditions = DATA.reshape(64, -1, WINDOW).transpose(1, 0, 2), np.arange(20) % 2
    csps = [mne.decoding.CSP(4).fit(trials, conditions) for _ in BANDS]
    lda = make_pipeline(LinearDiscriminantAnalysis())
    lda.fit(np.hstack([csp.transform(trials) for csp in csps]), conditions)
    sections = [signal.butter(4, band, "bandpass", fs=RATE, output="sos") for band in BANDS]
    states, filtered = np.zeros((2, 4, 64, 2)), np.array([DATA, DATA])

    def decide():
        for stop in SOME:
            features, new = [], slice(stop - HOP, stop)
            for i, csp in enumerate(csps):
                filtered[i, :, new], states[i] = signal.sosfilt(
                    sections[i], DATA[:, new], zi=states[i]
                )
                features.append(csp.transform(filtered[i, None, :, stop - WINDOW : stop]))
            lda.predict_proba(np.hstack(features))

    return median_time(decide) / len(SOME)


def with_pyriemann():
    """`predict_proba` alone, on a window that is filtered already. It does not adapt."""
    trials, pipeline = DATA.reshape(64, -1, WINDOW).transpose(1, 0, 2), riemann("scm")
    pipeline.fit(trials, np.arange(20) % 2)
    windows = [DATA[None, :, stop - WINDOW : stop] for stop in SOME]
    return median_time(lambda: [*map(pipeline.predict_proba, windows)]) / len(SOME)


def growth(model):
    """Kilobytes that the step gains from its fifth minute to the end of an hour."""
    step, held = Decode(model=model, adapt="trials", events=["a", "b"], hop=1.0), []
    step.setup(Context(describe(raw_of(DATA).info, "hour")))
    tracemalloc.start()
    for second in range(3600):
        step.process(Chunk(DATA[:, second % SECONDS * RATE :][:, :RATE].T, second * RATE))
        if second % 10 == 0:
            label = np.array(["ab"[second // 10 % 2]])
            step.receive("markers", Result(np.array([second]), {"label": label}))
        if second in (299, 3599):
            held.append(tracemalloc.get_traced_memory()[0])
    return (held[1] - held[0]) / 1e3


def with_sklearn():
    phases = [2 * np.pi * np.outer(np.arange(WINDOW) / RATE, [hz, 2 * hz]) for hz in FREQS]
    references = [np.hstack([np.sin(phase), np.cos(phase)]) for phase in phases]

    def decide():
        for stop in SOME:
            for reference in references:
                x, y = CCA(1).fit_transform(DATA[:8, stop - WINDOW : stop].T, reference)
                np.corrcoef(x[:, 0], y[:, 0])

    return median_time(decide) / len(SOME)


def main():
    mne.set_log_level("error")
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    csp, tangent = (neurotide.train(raw_of(DATA), ["a", "b"], way) for way in ("csp", "tangent"))
    rows = [
        ("CSP with LDA, 64 channels", ours(DATA, model=csp), "MNE", with_mne()),
        ("adapting tangent space", ours(DATA, model=tangent), "pyRiemann", with_pyriemann()),
        ("CCA, 8 channels, 4 targets", ours(DATA[:8], freqs=FREQS), "scikit-learn", with_sklearn()),
    ]
    table(
        "One decision on 2 s at 500 Hz, every 0.1 s.",
        ["decoder", "neurotide, ms", "peer", "peer, ms", "ratio"],
        [
            [name, f"{1e3 * a:.2f}", peer, f"{1e3 * b:.2f}", f"{b / a:.1f}×"]
            for name, a, peer, b in rows
        ],
    )
    print(f"\nIn an hour with 360 trials, the adapting step grows by {growth(tangent):.0f} kB.")


if __name__ == "__main__":
    main()
