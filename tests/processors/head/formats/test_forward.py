import mne
import numpy as np
import pytest

import neurotide
from processors.head import load_head, template_cortex
from processors.head.subject import make_forward
from sim.cortical import meg_info
from sim.info import describe
from sim.scenarios._parts.eeg import CAP_32
from streamer.errors import NeurotideError
from tests.processors.events import simulated
from tests.processors.head.anatomy import write_subject
from tests.support import cli


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The template as a FreeSurfer subject, with a one-layer BEM, a trans and a MEG recording."""
    folder = tmp_path_factory.mktemp("anatomy")
    write_subject(folder)
    raw = mne.io.RawArray(np.zeros((102, 10)), meg_info(1000.0, "mag"), verbose="error")
    raw.save(folder / "anna_raw.fif", verbose="error")
    return folder


@pytest.fixture(scope="module")
def path(folder):
    options = ["--subject", "anna", "--bem", "one-bem.fif", "--trans", "anna-trans.fif"]
    done = cli("head", "anna_raw.fif", *options, "--spacing", "ico4", "-o", "a-fwd.fif", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "a-fwd.fif"


def test_the_subjects_model_is_the_template_that_it_was_made_from(path):
    info = meg_info(1000.0, "mag")
    info["bads"] = [info.ch_names[3]]
    description = describe(mne.pick_info(info, np.arange(102)[::-1]), "test")
    head, template = load_head(path, description), load_head("template", description)
    cortex, whole = head.cortex, template_cortex()
    assert head.sensors.labels == template.sensors.labels
    assert (len(cortex), len(cortex.triangles), len(head.sensors)) == (5124, 10240, 101)
    same = [whole.nearest(position) for position in cortex.positions[::20]]
    np.testing.assert_allclose(cortex.positions[::20], whole.positions[same], atol=1e-6)
    np.testing.assert_allclose(cortex.head_to_mri, whole.head_to_mri, atol=1e-6)
    np.testing.assert_array_equal(cortex.hemisphere[::20], whole.hemisphere[same])
    assert np.median((cortex.normals[::20] * whole.normals[same]).sum(axis=1)) > 0.98
    assert np.corrcoef(cortex.depth[::20], whole.depth[same])[0, 1] > 0.6
    assert np.corrcoef(head.free[::20].ravel(), template.free[same].ravel())[0, 1] > 0.95


def test_waves_run_on_it(path):
    raw, times, sources = simulated([0.6])
    waves = neurotide.analyze(raw, [{"use": "waves", "at": times, "head": str(path)}])["waves"]
    assert np.linalg.norm(waves["origin"][0] - sources[0].origin) < 0.02


def test_a_model_of_other_channels_is_refused(path, folder):
    eeg = describe(mne.create_info(CAP_32, 250.0, "eeg"), "test")
    with pytest.raises(NeurotideError, match=r"other channels.*Fp1"):
        load_head(path, eeg)
    with pytest.raises(NeurotideError, match="other channels"):
        load_head(path, describe(meg_info(1000.0), "test"))
    with pytest.raises(NeurotideError, match="not an MNE forward"):
        load_head(folder / "anna_raw.fif", eeg)
    with pytest.raises(NeurotideError, match="no head model"):
        load_head("templat", eeg)


def test_a_moved_head_is_told(path, caplog):
    info = meg_info(1000.0, "mag")
    info["dev_head_t"]["trans"][2, 3] += 0.02
    load_head(path, describe(info, "test"))
    assert "20 mm" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subject": "nobody"}, "lacks surf/lh.white"),
        ({"bem": "anna-trans.fif"}, "is no BEM"),
        ({"trans": "absent.fif"}, "is no coregistration"),
        ({}, "three layers"),
    ],
)
def test_wrong_anatomy_is_refused(folder, change, message):
    names = {"subject": "anna", "bem": "one-bem.fif", "trans": "anna-trans.fif"} | change
    paths = {key: folder / name for key, name in names.items()}
    with pytest.raises(NeurotideError, match=message):
        make_forward(mne.create_info(CAP_32, 250.0, "eeg"), spacing="ico3", **paths)
