"""Brainstorm's and BrainSuite's files."""

import nibabel
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from neurotide import NeurotideError
from processors.head import load_head
from processors.head.formats.surfaces import read_surface
from sim.info import describe
from tests.processors.emsica import toy
from tests.support import make_raw


def stream(channels=None):
    raw = toy.recording(1) if channels is None else make_raw(np.zeros((1, channels)), 100)
    return describe(raw.info, "test")


@pytest.mark.parametrize("oriented", [False, True])
def test_a_head_model_comes_back_by_name_in_the_head_frame(tmp_path, oriented):
    head, cortex = load_head(toy.write_head(tmp_path, oriented=oriented), stream()), toy.cortex()
    expected = toy.fixed() - toy.fixed().mean(axis=1, keepdims=True)
    np.testing.assert_allclose(head.fixed(), expected, atol=1e-5 * abs(expected).max())
    for name in ("positions", "normals", "triangles", "hemisphere"):
        np.testing.assert_allclose(getattr(head.cortex, name), getattr(cortex, name), atol=1e-12)


def test_a_head_model_without_its_companions_says_what_it_assumes(tmp_path, caplog):
    alone = toy.write_head(tmp_path / "protocol").rename(tmp_path / "headmodel.mat")
    with pytest.raises(NeurotideError, match=r"for other channels.*33 rows with no names"):
        load_head(alone, stream())
    head = load_head(alone, stream(33))
    assert len(head.sensors) == 32 and not len(head.cortex.triangles)
    assert "in the order of the signal's channels" in caplog.text and "no surface" in caplog.text


def test_a_head_model_for_other_channels_is_refused(tmp_path):
    with pytest.raises(NeurotideError, match="for other channels: it lacks E1, E2"):
        load_head(toy.write_head(tmp_path), stream(32))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Gain": []}, "holds no `Gain`"),
        ({"Gain": "text"}, "no matrix `Gain`"),
        ({"Gain": np.ones((33, 7))}, "does not go with `GridLoc`"),
        ({"GridLoc": 1000 * toy.cortex().positions}, "not a brain in metres"),
        ({"GridOrient": [], "SurfaceFile": "gone.mat"}, "no cortex was found"),
    ],
)
def test_a_damaged_head_model_is_refused(tmp_path, change, message):
    path = toy.write_head(tmp_path)
    savemat(path, {k: v for k, v in loadmat(path).items() if k[0] != "_"} | change)
    with pytest.raises(NeurotideError, match=message):
        load_head(path, stream())


def test_an_export_with_a_file_for_each_part_is_read(data):
    head = load_head(data / "anatomy/brainstorm/vssi_lp/Gain.mat", stream(62))
    cortex = head.cortex
    assert head.fixed().shape == (6004, 62) and len(cortex.triangles) == 11987
    assert np.bincount(cortex.hemisphere).min() > 2900
    assert np.ptp(cortex.positions, axis=0).argmax() == 1
    assert cortex.normals[cortex.positions[:, 2].argmax(), 2] > 0.5


@pytest.mark.parametrize(("order", "magic"), [("<", b"DFS_LE v2.0\0"), (">", b"DFS_BE v2.0\0")])
def test_a_dfs_surface_is_read_in_either_byte_order_and_refused_if_cut(tmp_path, order, magic):
    cortex, path = toy.cortex(), tmp_path / "cortex.dfs"
    counts = np.array([184, 0, 0, len(cortex.triangles), len(cortex)], f"{order}i4")
    content = (magic + counts.tobytes()).ljust(184, b"\0")
    content += cortex.triangles.astype(f"{order}i4").tobytes()
    content += (1000 * cortex.positions).astype(f"{order}f4").tobytes()
    path.write_bytes(content)
    positions, triangles = read_surface(path)
    np.testing.assert_allclose(positions, 1000 * cortex.positions, atol=1e-4)
    np.testing.assert_array_equal(triangles, cortex.triangles)
    for length, message in ((len(content) - 1, "cut short"), (20, "not a BrainSuite surface")):
        path.write_bytes(content[:length])
        with pytest.raises(NeurotideError, match=message):
            read_surface(path)


def test_a_freesurfer_surface_is_read_and_other_files_are_refused(tmp_path):
    cortex = toy.cortex()
    nibabel.freesurfer.write_geometry(tmp_path / "lh.pial", cortex.positions, cortex.triangles, "-")
    np.testing.assert_array_equal(read_surface(tmp_path / "lh.pial")[1], cortex.triangles)
    for name, message in (("a.gii", "holds no surface"), ("a.mat", "as a MATLAB file")):
        (tmp_path / name).write_text("not a mesh")
        with pytest.raises(NeurotideError, match=message):
            read_surface(tmp_path / name)
