"""A recording as a new member of a BIDS tree."""

import re
import tempfile
from pathlib import Path

import mne

from sinks.export.recording import export
from streamer.errors import NeurotideError

_KEYS = {"sub": "subject", "ses": "session", "task": "task", "acq": "acquisition", "run": "run"}


def export_bids(raw: mne.io.BaseRaw, root: Path, name: str) -> Path:
    """`name` is like `sub-01_task-rest`. Gives the recording's new file, which replaces none."""
    from mne_bids import BIDSPath, write_raw_bids

    parts = dict(part.partition("-")[::2] for part in name.split("_"))
    plain = all(re.fullmatch(r"[a-zA-Z0-9]+", value) for value in parts.values())
    if not (plain and {"sub", "task"} <= parts.keys() <= _KEYS.keys()):
        raise NeurotideError(
            f"--bids is '{name}'. Give a name such as sub-01_task-rest, in letters and digits; it "
            "may also have ses-, acq- and run-."
        )
    kinds = raw.get_channel_types()
    meg, implanted = {"mag", "grad"} & {*kinds}, {"seeg", "ecog", "dbs"} & {*kinds}
    datatype = "meg" if meg else "ieeg" if implanted else "eeg"
    try:
        target = BIDSPath(root=root, datatype=datatype, **{_KEYS[k]: v for k, v in parts.items()})
        with tempfile.TemporaryDirectory() as folder:
            export(raw, draft := Path(folder, "draft_raw.fif" if meg else "draft.vhdr"))
            copy = mne.io.read_raw(draft, verbose="error")
            if not meg:
                _restore(copy, raw)
            written = write_raw_bids(copy, target, verbose="error")
    except FileExistsError:
        raise NeurotideError(f"{root} has {name} already, and it is kept. Add a run-.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise NeurotideError(f"Cannot write {name} in {root}: {error}. Check both.") from None
    return Path(written.fpath)


def _restore(copy: mne.io.BaseRaw, raw: mne.io.BaseRaw) -> None:
    """What BrainVision does not keep, and the sidecars do."""
    names, notes = dict(zip(raw.ch_names, copy.ch_names, strict=True)), raw.annotations
    types = dict(zip(copy.ch_names, raw.get_channel_types(), strict=True))
    copy.set_channel_types(types, on_unit_change="ignore", verbose="error")
    copy.info["bads"] = [names[name] for name in raw.info["bads"]]
    labels = [" ".join(text.split()) for text in notes.description]
    copy.set_annotations(mne.Annotations(notes.onset - raw.first_time, notes.duration, labels))
    places = raw.copy().rename_channels(names).get_montage() if raw.info["dig"] else None
    if (
        places and places.get_positions()["nasion"] is not None
    ):  # BIDS names a frame by its landmarks
        copy.set_montage(places, on_missing="ignore", verbose="error")
