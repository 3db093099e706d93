import logging
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

import neurotide
from processors.feedback.envelope import Envelope
from processors.feedback.rule import Rule
from streamer.errors import NeurotideError
from streamer.history import window_stops
from streamer.result import Result, Schema, Variable
from streamer.step import Step
from tests.processors.feedback.signals import Eeg, share
from tests.support import assert_same, chunkings, feed, make_raw

BACK = ["O1", "O2"]


def run(eeg, **settings):
    return eeg.run("feedback", **{"channels": BACK, "baseline": 5} | settings)


def test_the_envelope_is_that_of_the_analytic_signal():
    noise = np.random.default_rng(0).standard_normal((5000, 2))
    band = signal.sosfilt(signal.butter(2, (8, 12), "bandpass", fs=250, output="sos"), noise, 0)
    expected = np.abs(signal.hilbert(band, axis=0))[500:-500]
    ours = Envelope((8, 12), 2, 250, 2)(noise)[500:-500]
    assert np.sqrt(np.mean((ours - expected) ** 2)) < 0.12 * expected.mean()


@pytest.mark.parametrize("rate", [40, 128, 250, 300.3, 2048])
def test_alpha_is_its_amplitude_and_half_of_its_rise_takes_under_250_ms(rate):
    eeg = Eeg(9, rate, ["Oz"]).sine(10, 5).sine(10, 25, 7).shift(50_000)
    eeg.data += 200 * eeg.time[:, None] + 200 * np.sin(100 * np.pi * eeg.time[:, None]) * (
        rate > 99
    )
    result = run(eeg, channels="Oz", reward="Alpha")
    value = result["value"]
    assert share(value, 8, 9) == pytest.approx(30e-6, rel=0.05)
    assert 7.1 < value.time[(value > 17.5e-6) & (value.time > 2)][0] < 7.25
    assert share(result["rewarded"], 7.5, 9) == 1 and share(result["rewarded"], 0, 4.99) == 0


def test_a_ratio_trained_downwards():
    eeg = Eeg(10).sine(5.7, 20).sine(20, 10).sine(20, 10, 7)
    result = run(eeg, reward="theta / beta", direction="down", order=4)
    assert share(result["value"], 3, 7) == pytest.approx(2, rel=0.1)
    assert share(result["value"], 8, 10) == pytest.approx(1, rel=0.1)
    assert share(result["rewarded"], 8, 10) == 1 and share(result["level"], 8, 10) > 0.9


def test_an_inhibit_stops_the_reward():
    eeg = Eeg(12).sine(13.5, 30, 5).sine(6, 20, 7, 8).sine(25, 15, 10, 11)
    result = run(eeg, reward="low", bands={"low": [12, 15]}, inhibit=["theta", "20-30"])
    assert share(result["rewarded"], 5.6, 7) > 0.5
    for start in (7.3, 10.3):
        assert share(result["inhibited"], start, start + 0.7) == 1
        assert share(result["rewarded"], start, start + 0.7) == 0
    assert share(result["artefact"], 1, 12) == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("hold", [0, 3, 4])
@pytest.mark.parametrize("target", [0.2, 0.6])
def test_the_fitted_rule_meets_its_target_with_hold_and_inhibit(sign, hold, target):
    frames = signal.lfilter([1], [1, -0.97], np.random.default_rng(1).normal(size=(2000, 2)), 0)
    rates = {"reward_rate": target, "inhibit_rate": 0.1}
    rule = Rule(sign=sign, hold=hold, inhibits=1, fixed=None, memory=None, **rates)
    for frame in frames:
        rule.remember(frame, True)
    rule.fit(1)
    earned, inhibited = np.array([rule.judge(frame, True) for frame in frames]).T
    on_target = (sign * frames[:, 0] > sign * rule.threshold) & ~inhibited
    held = [i >= hold and on_target[i - hold : i + 1].all() for i in range(len(frames))]
    assert list(earned) == held
    assert (earned.mean(), inhibited.mean()) == pytest.approx((target, 0.1), abs=0.005)


def test_a_threshold_stays_or_adapts_or_is_given():
    eeg = Eeg(60, 100, BACK)
    eeg.data[eeg.time > 10] *= 2
    fixed, adaptive, given = (
        run(eeg, baseline=10, threshold=t, window=15, reward_rate=0.3)
        for t in ("baseline", "adaptive", 1.0)
    )
    assert len(np.unique(fixed["threshold"].sel(time=slice(10, 60)))) == 1
    assert share(fixed["rewarded"], 30, 60) > 0.8
    assert share(adaptive["rewarded"], 30, 60) == pytest.approx(0.3, abs=0.08)
    assert (given["threshold"] == 1).all() and not given["rewarded"].any()
    whole = run(eeg, baseline="all", reward_rate=0.3)
    assert share(whole["rewarded"], 0, 60) == pytest.approx(0.3, abs=0.02)


SPOILERS = {
    "blink": lambda eeg: eeg.blink(8),
    "muscle": lambda eeg: eeg.noise(30, 8, 8.5, on=["C3", "P7"]),
    "jump": lambda eeg: eeg.shift(20_000, 8, on=["O1"]),
    "missing": lambda eeg: eeg.fill(np.nan, 8, 8.05, on=["O1"]),
    "flat": lambda eeg: eeg.fill(0, 7.9, 8.5, on=["O1"]),
    "railed": lambda eeg: eeg.fill(187_500, 8, 8.5, on=["O1"]),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_an_artefact_stops_the_reward(cause):
    result = run(SPOILERS[cause](Eeg(14).sine(10, 20, 5, on=BACK)))
    assert share(result["rewarded"], 6, 7.9) == share(result["rewarded"], 13, 14) == 1
    assert share(result["rewarded"], 8.12, 8.5) == 0
    assert result["cause"].sel(time=8.3, method="nearest") == cause


@pytest.mark.parametrize("cause", ["blink", "muscle", "jump", "railed"])
def test_an_artefact_earns_nothing_before_during_or_after(cause):
    eeg = SPOILERS[cause](Eeg(14))
    result = run(eeg, channels=["Fp1", "C3", "O1"], reward="3-8", threshold=3e-6, smoothing=1)
    assert result["value"].sel(time=slice(8, 14)).max() > 1.5 * share(result["value"], 3, 8)
    assert not result["rewarded"].any()


def test_a_kind_of_artefact_can_be_ignored():
    result = run(Eeg(10).sine(10, 20, 5, on=BACK).blink(8), ignore=["blink"])
    assert share(result["rewarded"], 6, 10) == 1


def test_no_reward_and_no_memory_across_a_gap():
    raw = Eeg(12).sine(10, 20, 5, 9).raw()
    steps = [{"use": "feedback", "baseline": 5, "smoothing": 2, "threshold": 5e-6}]
    result = feed(raw, steps, gap=(2000, 2250))["feedback"]
    assert share(result["rewarded"], 7, 8) == 1 and share(result["rewarded"], 8, 12) == 0
    assert not len(result.time.sel(time=slice(8, 9)))
    assert result["cause"].sel(time=9.3, method="nearest") == "missing"


@pytest.mark.parametrize("dead", [0, 187_500, np.nan])
def test_a_channel_dead_from_the_start_is_left_out(dead, caplog):
    result = run(Eeg(8).sine(10, 20, 5).fill(dead, on=["O2"]))
    assert share(result["value"], 6, 8) == pytest.approx(20e-6, rel=0.05)
    assert share(result["rewarded"], 6, 8) == 1
    assert caplog.text.count("leaves out O2") == 1


def test_thresholds_wait_for_a_clean_signal(caplog):
    result = run(Eeg(14).sine(10, 20, 11).fill(0, 0, 7))
    assert result["threshold"].sel(time=slice(0, 9)).isnull().all()
    assert share(result["rewarded"], 0, 9) == 0 and share(result["rewarded"], 12, 14) == 1
    assert "too little clean signal" in caplog.text


def test_blocks_go_out_as_markers_and_only_training_is_rewarded():
    steps = [{"use": "feedback", "baseline": 4, "train": 3, "rest": 2, "blocks": 2}]
    tree = neurotide.analyze(Eeg(14).sine(10, 20, 4).raw(), steps)
    result, blocks = tree["feedback"], tree["feedback/blocks"]
    phases = ["baseline", "train", "rest", "train", "end"]
    assert list(tree["markers"]["label"].values) == list(blocks["phase"].values) == phases
    np.testing.assert_allclose(tree["markers"].time, [0, 4, 7, 9, 12], atol=0.02)
    assert set(result["phase"].values[result["rewarded"].values]) == {"train"}
    np.testing.assert_allclose(blocks["rewarded"], [0, 0.95, 0, 0.97, 0], atol=0.04)
    assert result["score"][-1] == pytest.approx(5.75, abs=0.15)
    assert result["remaining"].sel(time=8, method="nearest") == pytest.approx(1, abs=0.03)


@dataclass(kw_only=True)
class Late(Step):
    """Every 0.3 s, the time 0.2 s ago and its negative."""

    use = "late"

    def setup(self, context):
        self.delay, self._rate = 0.2, context.description.rate
        variables = {"clock": Variable(("time", "sign"), unit="s")}
        return Schema(variables, {"sign": ["plus", "minus"]})

    def process(self, chunk):
        time = (np.array(window_stops(chunk, 75, 75)) - 1) / self._rate - self.delay
        return Result(time, {"clock": np.outer(time, [1, -1])})


@pytest.mark.parametrize(
    ("reward", "factor"),
    [("late.clock[plus]", 1), ("late.clock[sign=minus]", -1), ("abs(late.clock)", 1)],
)
def test_an_upstream_row_holds_from_when_it_is_known(reward, factor):
    steps = [Late(), {"use": "feedback", "reward": reward, "smoothing": 0, "baseline": 1}]
    result = feed(Eeg(3).raw(), steps, [7])["feedback"]
    assert len(result.time) == 150 and result["value"].attrs["units"] == "s"
    assert result["value"].sel(time=slice(0, 0.29)).isnull().all()
    np.testing.assert_allclose(factor * result["value"].sel(time=slice(1.51, 1.79)), 1.296)


def test_skeleton_intensity_as_the_reward():
    raw = Eeg(12).sine(6, 15, 0, 8).sine(10, 30, 8, on=BACK).raw()
    reward = {"use": "feedback", "reward": "bands.intensity[alpha]", "channels": BACK}
    tree = neurotide.analyze(raw, [{"use": "bands"}, reward | {"baseline": 7}])
    expected = tree["bands"]["intensity"].sel(band="alpha", channel=BACK)
    result = tree["feedback"]
    assert share(result["value"], 10, 12) == pytest.approx(share(expected, 10, 12), abs=0.01)
    assert share(result["rewarded"], 10, 12) == 1


@dataclass(kw_only=True)
class Unmix(Step):
    use = "unmix"

    def setup(self, context):
        return Schema({"activation": Variable(("time", "component"))}, {"component": [0, 1]})

    def process(self, chunk):
        time = np.arange(chunk.start, chunk.stop) / 250
        return Result(time, {"activation": 1e6 * chunk.data[:, -2:]})


def test_the_band_amplitude_of_a_component():
    steps = [Unmix(), {"use": "feedback", "reward": "alpha(unmix.activation[1])", "baseline": 2}]
    result = neurotide.analyze(Eeg(5).sine(10, 20, on=["O2"]).raw(), steps)["feedback"]
    assert share(result["value"], 2, 5) == pytest.approx(20, rel=0.05)


RAW = Eeg(7).sine(10, 9, 4).blink(5.5).fill(np.nan, 6.5, 6.52).fill(0, 0, 1, on=["C3"]).raw()
PIPELINES = [
    {"inhibit": "theta/beta", "threshold": "adaptive", "train": 2, "rest": 0.5},
    {"inhibit": ["late.clock[minus]", "alpha(unmix.activation)/beta"], "inhibit_rate": 0.01},
]


@settings(max_examples=4)
@given(chunkings)
def test_chunking_changes_nothing(sizes):
    steps = [
        {"use": "feedback", "name": f"f{i}", "baseline": 2} | p for i, p in enumerate(PIPELINES)
    ]
    ours, theirs = (feed(RAW, [Late(), Unmix(), *steps], s, (701, 733)) for s in (sizes, [250]))
    for name in ("f0", "f1"):
        assert_same(ours[name], theirs[name])
        assert theirs[name]["rewarded"].any()


def test_by_default_meg_and_eeg_are_not_averaged():
    data = np.random.default_rng(0).standard_normal((500, 3)) * [1e-13, 1e-5, 1e-5]
    raw = make_raw(data, 250, types=["mag", "eeg", "eeg"])
    result = neurotide.analyze(raw, [{"use": "feedback", "baseline": 1}])["feedback"]
    assert result.attrs["channels"] == '["E2","E3"]'
    with pytest.raises(NeurotideError, match="Choose one type"):
        neurotide.analyze(raw, [{"use": "feedback", "channels": "all"}])


@pytest.mark.parametrize("preset", ["neurofeedback", "alpha", "smr", "theta-beta"])
def test_each_preset_rewards_its_own_rhythm(preset):
    hz = {"smr": 13.5, "theta-beta": 18}.get(preset, 10)
    eeg = Eeg(68, 128, ["C3", "Cz", "C4", "O1", "O2"]).sine(hz, 10, 61)
    step = neurotide.pipeline.load(preset)[0]
    assert share(neurotide.analyze(eeg.raw(), [step])["feedback"]["rewarded"], 63, 68) > 0.6


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"reward": "alhpa"}, "Did you mean 'alpha'"),
        ({"reward": "clock"}, "Did you mean late.clock"),
        ({"reward": "a/b/c"}, "not a measure"),
        ({"reward": ""}, "not a measure"),
        ({"reward": "late.clock[plus"}, "not a measure"),
        ({"reward": "12-8"}, "lower edge first"),
        ({"reward": "100-130"}, "Nyquist"),
        ({"reward": "bands.intensity"}, "No earlier step is called 'bands'"),
        ({"reward": "late.clok"}, "Did you mean 'clock'"),
        ({"reward": "late.clock[pluss]"}, "Did you mean 'plus'"),
        ({"reward": "late.clock[sine=plus]"}, "Did you mean 'sign'"),
        ({"inhibit": "alpha"}, "stands twice"),
        ({"rest": 5}, "need `train`"),
        ({"baseline": 0}, "cannot fix the threshold"),
        ({"baseline": "all", "reward": "late.clock"}, "Give the baseline in seconds"),
        ({"reward_rate": 60}, "reward_rate"),
        ({"sham": "absent.xdf"}, "does not exist"),
    ],
)
def test_bad_settings_name_the_remedy(wrong, message):
    with pytest.raises(NeurotideError, match=message):
        neurotide.analyze(Eeg(1).raw(), [Late(), {"use": "feedback"} | wrong])


def test_a_signal_shorter_than_the_baseline_says_so(caplog):
    with caplog.at_level(logging.WARNING):
        run(Eeg(2))
    assert "ended within the baseline" in caplog.text
