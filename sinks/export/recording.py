"""Recordings as FIF, EDF or BrainVision, with markers and gaps as annotations."""

import tempfile
import unicodedata
import warnings
from pathlib import Path

import mne
import numpy as np

from streamer.channels.labels import tidy_all
from streamer.errors import NeurotideError, log

ENDINGS = (".fif", ".fif.gz", ".edf", ".vhdr")
_EDF_LABEL = 16


def export(raw: mne.io.BaseRaw, path: Path) -> None:
    """The new files appear when they are whole, and replace none."""
    name = path.name.casefold()
    if not name.endswith(ENDINGS):
        raise NeurotideError(f"{path.name} names no format. End it with .fif, .edf or .vhdr.")
    parts = [path.with_suffix(ending) for ending in (".eeg", ".vmrk")] * name.endswith(".vhdr")
    if taken := [str(part) for part in (path, *parts) if part.exists()]:
        raise NeurotideError(f"{taken[0]} exists, and is kept. Choose another name, or remove it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as draft:
            _write(raw, Path(draft) / path.name)
            for made in Path(draft).iterdir():
                made.rename(path.parent / made.name)
    except (OSError, ValueError, RuntimeError) as error:
        raise NeurotideError(
            f"Cannot write {path}: {error}. Check the folder, or try another format."
        ) from None


def _write(raw: mne.io.BaseRaw, path: Path) -> None:
    name = path.name.casefold()
    raw = _with_names_for(name, raw)
    if ".fif" in name[-7:]:
        raw.save(path, fmt="double", verbose="error")
        return
    if {"mag", "grad"} & set(raw.get_channel_types()):
        raise NeurotideError(f"{path.suffix} cannot hold MEG. Export it as .fif.")
    raw.load_data(verbose="error")
    notes = raw.annotations
    # Each format has characters that end a field; a marker's text must not.
    labels = ["".join(c if c.isprintable() else " " for c in text) for text in notes.description]
    if name.endswith(".vhdr"):
        labels = [text.replace(",", r"\1") for text in labels]
    raw.set_annotations(mne.Annotations(notes.onset - raw.first_time, notes.duration, labels))
    if name.endswith(".edf"):
        _fit_for_edf(raw)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mne.export.export_raw(path, raw, physical_range="channelwise", verbose="warning")
    for text in dict.fromkeys(str(w.message) for w in caught if "EDF" in str(w.message)):
        log.warning("%s", text)


def _with_names_for(file: str, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """A copy. FIF and EDF take ASCII alone, and no format takes a line break."""
    names = [
        " ".join("".join(c if c.isprintable() else " " for c in k).split()) for k in raw.ch_names
    ]
    if file.endswith(".vhdr"):
        names = [name.replace("\\1", "\\ 1") for name in names]  # which stands for a comma there
    else:
        letters = (unicodedata.normalize("NFKD", name.replace("µ", "u")) for name in names)
        bare = ("".join(c for c in name if not unicodedata.combining(c)) for name in letters)
        names = [name.encode("ascii", "replace").decode() for name in bare]
    if file.endswith(".edf"):
        names = [name.replace("Annotations", "notes") for name in names]
        names = [name if len(name) <= _EDF_LABEL else name[: _EDF_LABEL - 3] for name in names]
    copy = raw.copy()
    if names != raw.ch_names:
        copy.rename_channels(dict(zip(raw.ch_names, tidy_all(names), strict=True)), verbose="error")
    return copy


def _fit_for_edf(raw: mne.io.BaseRaw) -> None:
    """EDF has no NaN, and its 16 bits are wasted on the zeros of a gap."""
    rate, notes = raw.info["sfreq"], raw.annotations
    skipped = np.zeros(raw.n_times, dtype=bool)
    for note in notes[notes.description == "BAD_ACQ_SKIP"]:
        start = round((note["onset"] - raw.first_time) * rate)
        skipped[start : start + round(note["duration"] * rate)] = True
    broken = np.zeros(raw.n_times, dtype=bool)

    def held(values: np.ndarray) -> np.ndarray:
        missing = ~np.isfinite(values)
        broken[missing & ~skipped] = True
        good = np.flatnonzero(~(missing | skipped))
        if not len(good):
            return np.zeros_like(values)
        return values[good[(np.searchsorted(good, np.arange(len(values)), "right") - 1).clip(0)]]

    raw.apply_function(held, picks="all", verbose="error")
    starts, stops = np.flatnonzero(np.diff(broken, prepend=False, append=False)).reshape(-1, 2).T
    raw.annotations.append(starts / rate + raw.first_time, (stops - starts) / rate, "BAD_NAN")
