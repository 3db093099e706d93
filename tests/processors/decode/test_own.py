import sys

import numpy as np
import onnx.parser
import pytest
import xarray as xr
from onnx.reference import ReferenceEvaluator
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import neurotide
from neurotide import NeurotideError
from tests.processors.decode.subjects import RATE, TIMING, decoded, mixing_of, subject

AB = ["a", "b"]


def riemann(last=LogisticRegression):
    return make_pipeline(Covariances(), TangentSpace(), last())


def windows(raw, result):
    stops = np.rint(result["time"].values * RATE).astype(int) + 1
    return np.array([raw.get_data(start=stop - RATE, stop=stop) for stop in stops])


def network(path, channels=6, outputs=2, end="Softmax"):
    """The sources' mean squares, as logits."""
    unmixing = 1e5 * np.linalg.inv(mixing_of(channels)).T[:outputs]
    text = f"""<ir_version: 9, opset_import: ["" : 17]>
    net (float[n, {channels}, {RATE}] x) => (float[n, {outputs}] y)
    <float[{outputs}, {channels}] w = {{{", ".join(f"{v:.1f}" for v in unmixing.flat)}}}> {{
        s = MatMul(w, x)
        p = Mul(s, s)
        m = ReduceMean<axes = [2], keepdims = 0>(p)
        y = {end}(m)
    }}"""
    path.write_bytes(onnx.parser.parse_model(text).SerializeToString())
    return path


def test_an_estimator_and_a_network_run_live_as_on_their_own_and_one_that_raises_stops_alone(
    tmp_path,
):
    fuse = []
    fragile = make_pipeline(FunctionTransformer(lambda x: 1 / 0 if fuse else x), riemann())
    model, failing = (
        neurotide.train(subject(effect=1.2), AB, own, **TIMING) for own in (riemann(), fragile)
    )
    fuse.append(True)
    models = {"mine": model, "net": network(tmp_path / "n.onnx"), "failing": failing}
    steps = [{"use": "decode", "name": name, "model": own} for name, own in models.items()]
    subject(trials=2, seed=1, effect=1.2).save(file := tmp_path / "a_raw.fif", verbose="error")
    run = neurotide.start(steps, file=file, record=tmp_path / "r.xdf", output=tmp_path / "r.nc")
    with pytest.raises(NeurotideError, match=r"'failing' failed.*raised ZeroDivisionError"), run:
        list(run)
    raw = neurotide.read(tmp_path / "r.xdf")
    offline = neurotide.analyze(raw, steps[:2])
    x = windows(raw, offline["mine"])
    plain = ReferenceEvaluator(str(models["net"])).run(None, {"x": x.astype(np.float32)})[0]
    with xr.open_datatree(tmp_path / "r.nc", engine="h5netcdf") as live:
        for name, expected in (("mine", model.estimator.predict_proba(x)), ("net", plain)):
            assert len(expected) > 20 and np.ptp(expected) > 0.2
            np.testing.assert_allclose(live[name]["probability"], expected, atol=1e-5)
            np.testing.assert_allclose(offline[name]["probability"], expected, atol=1e-5)


def test_an_estimator_without_probabilities_for_each_cue_is_calibrated_and_not_pickled(tmp_path):
    model = neurotide.train(subject(), AB, riemann(RidgeClassifier), per_cue=True, band=(5, 40))
    result = decoded(subject(seed=1), model, min_confidence=0.6)
    assert result["label"].values.tolist() == AB * 6 and result["confidence"].max() < 0.97
    with pytest.raises(NeurotideError, match="only a pickle"):
        model.save(tmp_path / "m.json")
    assert not (tmp_path / "m.json").exists()


def test_train_scores_a_network_and_keeps_it_in_the_model(tmp_path):
    path, saved = network(tmp_path / "n.onnx", end="Identity"), tmp_path / "m.json"
    model = neurotide.train(subject(), AB, path, tmin=0.25, tmax=1.75, output=saved)
    assert model.accuracy == 1 and "never saw" in str(model)
    path.unlink()
    assert decoded(subject(seed=1), saved, events=AB)["confusion"].values.trace() == 12


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ({"channels": 5}, {}, r"shape \['n', 5, 128\], and refuses 6 channels by 128"),
        ({}, {"window": 2}, "refuses 6 channels by 256 samples"),
        ({"outputs": 3}, {"events": AB}, "gives 3 values, for 2 conditions"),
    ],
)
def test_a_network_of_the_wrong_shape(tmp_path, shape, settings, message):
    with pytest.raises(NeurotideError, match=message):
        decoded(subject(), network(tmp_path / "n.onnx", **shape), **settings)


def test_other_refusals(tmp_path, monkeypatch):
    with pytest.raises(
        NeurotideError, match=r"LogisticRegression raised.*\(trial, channel, time\)"
    ):
        neurotide.train(subject(), AB, LogisticRegression(), **TIMING)
    with pytest.raises(NeurotideError, match=r"neurotide\.train"):
        decoded(subject(), riemann())
    (tmp_path / "n.onnx").write_text("no network")
    with pytest.raises(NeurotideError, match="cannot be read"):
        decoded(subject(), tmp_path / "n.onnx")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(NeurotideError, match=r"neurotide\[onnx\]"):
        decoded(subject(), tmp_path / "n.onnx")
