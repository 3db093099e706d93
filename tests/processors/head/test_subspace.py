import numpy as np

import neurotide
from benchmarks.live.scaling import helmet
from processors.head import load_head
from processors.head.subspace import condensed
from sim.cortical import meg_info
from sim.info import describe
from tests.support import make_raw


def test_virtual_sensors_keep_the_fields_and_each_types_share():
    head = load_head("template", describe(meg_info(1000), "meg"))
    assert condensed(head) == (head, None)
    small, mixing = condensed(head, 210)
    assert small.sensors.types.count("grad") == 2 * small.sensors.types.count("mag") == 140
    np.testing.assert_allclose(mixing.T @ mixing, np.eye(210), atol=1e-9)
    fields, kept = head.fixed()[1::37].astype(float), small.fixed()[1::37].astype(float)
    np.testing.assert_allclose(kept, fields @ mixing, atol=1e-5 * abs(fields).max())
    assert np.square(kept).sum() > 0.999 * np.square(fields).sum()


def test_a_dense_array_finds_its_dipole_and_names_all_its_channels():
    signal = helmet(320)
    head, rng, time = load_head("template", signal), np.random.default_rng(0), np.arange(4000) / 1e3
    vertex = int(np.linalg.norm(head.fixed(), axis=1).argmax())
    field = head.fixed()[vertex].astype(float)
    data = np.outer(np.exp(-0.5 * ((time - 3) / 0.01) ** 2), 1e-12 * field / abs(field).max())
    raw = make_raw(data + 2e-14 * rng.normal(size=data.shape), 1000.0, types="mag")
    raw.info = signal.sensors
    found = neurotide.analyze(raw, [{"use": "dipoles", "at": [3.0]}])["dipoles"]
    assert np.linalg.norm(found["position"].values[0] - head.cortex.positions[vertex]) < 0.003
    assert found["accepted"].item() and '"319"' in found.attrs["channels"]
