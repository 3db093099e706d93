"""The template, as the files that a lab has of a person."""

from importlib.resources import files

import mne
import nibabel

from processors.head.layers import layers
from processors.head.template import head_to_mri


def write_subject(folder):
    """The FreeSurfer subject `anna`, `anna-trans.fif`, `one-bem.fif` and `three-bem.fif`."""
    (folder / "anna" / "surf").mkdir(parents=True)
    for kind in ("white", "sphere"):
        for side in ("left", "right"):
            path = files("nilearn") / f"datasets/data/fsaverage5/{kind}_{side}.gii.gz"
            surface = nibabel.load(path).agg_data()
            nibabel.freesurfer.write_geometry(folder / f"anna/surf/{side[0]}h.{kind}", *surface)
    surfaces = [
        {**s, "rr": mne.transforms.apply_trans(head_to_mri(), s["rr"])} for s in layers()["surfs"]
    ]
    for name, own in (("one", surfaces[-1:]), ("three", surfaces)):
        mne.write_bem_surfaces(folder / f"{name}-bem.fif", own, verbose="error")
    mne.write_trans(folder / "anna-trans.fif", mne.Transform("head", "mri", head_to_mri()))
