"""The EEGLAB files that MNE's reader of continuous data cannot take: epochs, and a wrong length."""

from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.arrays.variables import Matrix, check_matlab
from sim.readers.contents import CUT, Axis, Contents, Note, Samples, no_companion, no_samples
from sim.readers.flat import Frames
from streamer.channels.declaration import MOST_CHANNELS, interpret
from streamer.channels.entry import Entry
from streamer.channels.geometry import positions_in
from streamer.errors import log


def open_eeglab(path: Path) -> Contents | None:
    """None if MNE can read it. Epochs lie end to end, with a break between."""
    from mne.io.eeglab.eeglab import _check_load_mat, _get_info

    check_matlab(path)
    eeg = _check_load_mat(path, None, preload=True)
    if not 0 < eeg.nbchan <= MOST_CHANNELS:
        raise ValueError(f"its header gives {eeg.nbchan} channels")
    samples, stored = _samples(path, eeg)
    stated = eeg.pnts * eeg.trials
    if not min(stored, stated) > 0:
        raise no_samples(path)
    if eeg.trials == 1 and stated <= stored:
        return None
    if stated > stored:
        log.warning(CUT, path.name, stored, stated)
    stored = min(stored, stated)
    if eeg.trials > 1:
        log.warning("%s holds %d epochs, with a break between.", path.name, eeg.trials)
    info, montage, _ = _get_info(eeg, eog=(), montage_units="auto")
    sites = positions_in(info.set_montage(montage, on_missing="ignore", verbose="error"))
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    entries = [Entry(name, kind, "uV", position=sites.get(name)) for name, kind in kinds]
    notes = _events(eeg)
    breaks = {*range(eeg.pnts, stored, eeg.pnts)}
    breaks |= {round(note.at + 0.25) for note in notes if note.label == "boundary"}
    axis = Axis(stored, [(at, 0) for at in breaks])
    return Contents(interpret(path.name, "eeg", info["sfreq"], entries), samples, axis, notes)


def _samples(path: Path, eeg: Any) -> tuple[Samples, int]:
    if not isinstance(eeg.data, str):
        values = np.reshape(eeg.data, (eeg.nbchan, -1), order="F").T
        return Matrix(values), len(values)
    files = [path.parent / eeg.data, path.with_suffix(".fdt")]
    if not (file := next(filter(Path.is_file, files), None)):
        raise no_companion(path, eeg.data)
    frames = Frames(file, 0, np.dtype([("values", "<f4", (eeg.nbchan,))]))
    return frames, frames.stored


def _events(eeg: Any) -> list[Note]:
    events = eeg.get("event")
    if not isinstance(events, dict) or "latency" not in events:
        return []
    columns = (events[key] for key in ("latency", "type"))
    latencies, kinds = (c if isinstance(c, list) else np.atleast_1d(c).tolist() for c in columns)
    return [
        Note(float(at) - 1, 0, str(kind).removesuffix(".0"))
        for at, kind in zip(latencies, kinds, strict=True)
        if np.size(at) == 1
    ]
