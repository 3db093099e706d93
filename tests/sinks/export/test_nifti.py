import mne
import nibabel
import numpy as np
import pytest

import neurotide
from neurotide.commands.files.nifti import nifti
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from processors.head.template import head_to_mri
from sim.recording import Recording
from sinks.export.nifti import to_nifti
from sinks.results.netcdf_file import ResultsFile
from streamer.errors import NeurotideError
from tests.processors.tomography.heads import PLACES, forward, helmet, rhythms, step


def stored(folder, raw, **settings):
    """The path of a results file."""
    path = folder / "rest.nc"
    run_through(Recording(raw), load(step(spacing=0.002, **settings)), ResultsFile(path))
    return path


def peak(image):
    voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
    return nibabel.affines.apply_affine(image.affine, voxel)


def test_the_image_lies_on_the_template(tmp_path):
    path = stored(tmp_path, rhythms(helmet()))
    nifti(path, band="Alpha")
    image = nibabel.load(tmp_path / "rest-Alpha.nii.gz")
    assert image.header["sform_code"] == 4 and image.header.get_zooms() == (2, 2, 2)
    # MNI152 differs from fsaverage's MNI305 by 2 mm at most there.
    assert abs(peak(image) - 1000 * mne.transforms.apply_trans(head_to_mri(), PLACES[1])).max() < 3
    nifti(path, tmp_path / "last.nii", band="alpha", smooth=0.008, latest=True)
    blurred = nibabel.load(tmp_path / "last.nii").get_fdata()
    assert blurred.sum() == pytest.approx(image.get_fdata().sum() / 3, rel=1e-5)
    assert (blurred > blurred.max() / 2).sum() * 2**3 == pytest.approx(np.pi / 6 * 8**3, rel=0.3)
    alpha = rhythms(helmet()).get_data() @ np.exp(-2j * np.pi * 10 * np.arange(400) / 100) / 200
    assert blurred.sum() == pytest.approx(1e30 * (abs(alpha) ** 2).sum(), rel=1e-4)

    for options, message in [
        ({"band": "Alpha"}, "exists, and is kept"),
        ({"band": "alfa"}, "Did you mean 'alpha'"),
        ({"smooth": 8}, "in metres"),
        ({"step": "other"}, "Give one as --step"),
        ({"mri": path}, "lies on the template"),
        ({"output": tmp_path / "x.png"}, ".nii.gz"),
        ({"results": tmp_path / "last.nii"}, "cannot be read as results"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            nifti(**{"results": path} | options)


def test_the_image_lies_on_the_subjects_mri(data, tmp_path):
    t1, origin = data / "anatomy/subjects/sample/mri/T1.mgz", np.array([-0.004, 0.016, 0.052])
    trans = mne.read_trans(data / "meg/sample/sample_audvis_trunc-trans.fif", verbose="error")
    lattice = 0.012 * (np.indices((15, 15, 15)).reshape(3, -1).T - 7)
    points = mne.transforms.apply_trans(trans, origin + lattice[(lattice**2).sum(1) < 0.078**2])
    head = tmp_path / "own-fwd.fif"
    forward(helmet(), points, origin, trans).save(head, verbose="error")
    raw, header = rhythms(helmet(), origin=origin), nibabel.load(t1).header
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    truth = mne.transforms.apply_trans(to_scanner, 1000 * mne.transforms.apply_trans(trans, PLACES))

    nifti(stored(tmp_path, raw, head=head), band="alpha", mri=t1)
    assert abs(peak(nibabel.load(tmp_path / "rest-alpha.nii.gz")) - truth[1]).max() <= 2
    ball = nibabel.affines.from_matvec(np.eye(3), truth[0] - 4)
    nibabel.Nifti1Image(np.ones((9, 9, 9)), ball).to_filename(tmp_path / "mask.nii")
    regions = {"spot": {"mask": tmp_path / "mask.nii"}}
    results = neurotide.analyze(raw, step(head=head, mri=t1, spacing=0.002, regions=regions))
    assert abs(peak(to_nifti(results["tomography/latest"], "theta")) - truth[0]).max() <= 2
    assert (results["tomography"]["spectrum"].idxmax("freq") == 6).all()
