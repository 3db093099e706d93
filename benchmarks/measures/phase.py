"""The error of `phase` on real alpha and slow waves, beside meegkit's ecHT."""

import logging

import mne
import numpy as np
from scipy import signal

import neurotide
from benchmarks._common import DATA, table
from benchmarks.measures._real import analytic, degrees_off, output, physionet

ALPHA, SLOW = (8.0, 13.0), (0.5, 2.0)


def meegkit(samples, rate, band, length, scored):
    from meegkit.phase import ECHT

    model = ECHT(*band, rate)
    return np.angle(
        [model.fit_transform(samples[at + 1 - length : at + 1]).ravel()[-1] for at in scored]
    )


def errors(raw, band, calibration, seconds, scored, peer_band):
    """Ours fitted, ours with ecHT, and meegkit's, in degrees; and our amplitude's correlation."""
    samples, rate = raw.get_data()[0], raw.info["sfreq"]
    truth, step = analytic(samples, band, rate, seconds)[scored], {"use": "phase", "band": band}
    fitted, plain = (
        output(raw, step | {"calibration": c}).isel(time=scored, channel=0)
        for c in (calibration, 0)
    )
    theirs = meegkit(samples, rate, peer_band, round(seconds * rate / 2), scored)
    phases = fitted["phase"].values, plain["phase"].values, theirs
    return [
        *(degrees_off(own, truth) for own in phases),
        np.corrcoef(fitted["amplitude"], abs(truth))[0, 1],
    ]


def alpha(raw):
    """Fitted on the first 30 s, and scored on 30 to 58 s. meegkit gets the alpha peak ± 25%."""
    rate = round(raw.info["sfreq"])
    freqs, power = signal.welch(raw.get_data(stop=30 * rate)[0], rate, nperseg=2 * rate)
    peak = freqs[np.where((freqs >= 8) & (freqs <= 13), power, 0).argmax()]
    scored = np.arange(30 * rate, 58 * rate, max(1, rate // 100))
    return errors(raw, ALPHA, 30, 1.0, scored, (0.75 * peak, 1.25 * peak))


def sleep():
    samples = 1e-6 * np.loadtxt(DATA / "sleep/dreams/excerpt2.txt", skiprows=1)
    return mne.io.RawArray(samples[None], mne.create_info(["Cz"], 200, "eeg"), verbose="error")


def landing(angles):
    """The circular mean in degrees, and the share within 45° of zero."""
    mean = np.angle(np.exp(1j * angles).mean(), deg=True)
    return f"{mean:+.0f}°", f"{(np.cos(angles) >= np.cos(np.pi / 4)).mean():.0%}"


def main():
    rows = {f"{s}, Oz": alpha(physionet(f"{s}R02").pick(["Oz"])) for s in ("S001", "S002")}
    others = [neurotide.read(file).pick(["O1"]) for file in sorted(DATA.glob("eegmat/*.edf"))]
    rows[f"{len(others)} people doing sums, O1"] = np.mean([*map(alpha, others)], axis=0)
    night = sleep()
    truth = analytic(night.get_data()[0], SLOW, 200, 6.0)
    scored = np.arange(300 * 200, len(truth) - 1200, 20)
    for name, some in (
        ("DREAMS", scored),
        ("its waves over 37.5 µV", scored[abs(truth[scored]) > 37.5e-6]),
    ):
        rows[name] = errors(night, SLOW, 300, 6.0, some, SLOW)
    table(
        "Mean absolute error of the phase",
        ["signal", "fitted", "our ecHT", "meegkit's ecHT", "fitted amplitude's correlation"],
        [[name, *(f"{e:.1f}°" for e in own[:3]), f"{own[3]:.2f}"] for name, own in rows.items()],
    )
    sent = np.flatnonzero(neurotide.analyze(night, "slow-waves")["phase"]["marker"] != "")
    row = [len(sent), *landing(np.angle(truth[sent + 10]))]
    table("The preset `slow-waves` on DREAMS", ["markers", "mean miss", "within 45°"], [row])


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    main()
