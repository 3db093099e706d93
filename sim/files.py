"""Opening recordings."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne

from streamer.errors import NeurotideError, log, suggest
from streamer.labels import tidy_all, type_from_label

# MNE warns of these on sound files; they ask nothing of the user.
_HARMLESS = ("naming conventions", "Channel names are not unique")


def read(
    path: str | os.PathLike[str],
    *,
    stream: str | Sequence[str] | None = None,
    rate: float | None = None,
    unit: str | Mapping[str, str] | None = None,
) -> mne.io.BaseRaw:
    """Open a recording, with tidy channel names. The samples stay on disk until they are used.

    Parameters
    ----------
    path
        EDF, BDF, GDF, BrainVision, EEGLAB, FIF, CTF, or any other format that `mne.io.read_raw`
        knows by its ending; or XDF.
    stream
        In an XDF file, the signal stream to read, or several. The first sets the rate.
    rate, unit
        For a table that does not state them.

    Raises
    ------
    NeurotideError
        If the file is missing, cannot be read, or holds no signal.
    """
    path = Path(path).expanduser()
    if not path.exists():
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, siblings)
        raise NeurotideError(
            f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            raw = _open(path, [stream] if isinstance(stream, str) else list(stream or ()))
        except NeurotideError:
            raise
        except Exception as error:  # MNE's readers raise all kinds on a damaged file
            raise unreadable(path, error) from None
    if not raw.ch_names or not raw.n_times:
        raise NeurotideError(f"{path} holds no signal. Choose the recording itself.")
    for text in dict.fromkeys(str(w.message) for w in caught if w.category is RuntimeWarning):
        if not any(phrase in text for phrase in _HARMLESS):
            log.warning("%s: %s", path.name, text)
    if path.suffix.casefold() != ".xdf":  # which was tidied as a stream is
        _tidy(raw)
    return raw


def _open(path: Path, streams: list[str]) -> mne.io.BaseRaw:
    if path.suffix.casefold() == ".xdf":
        from sim.xdf import RawXdf

        return RawXdf(path, streams)
    if streams:
        raise NeurotideError(
            f"Only XDF files hold several streams. For {path}, leave --stream out."
        )
    return mne.io.read_raw(path, verbose="warning")


def unreadable(path: object, error: Exception) -> NeurotideError:
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if cause.startswith("Unsupported file type"):
        return NeurotideError(
            f"{path} is not in a format that neurotide knows by its ending. Use EDF, BDF, GDF, "
            "BrainVision (.vhdr), EEGLAB (.set), FIF, CTF (.ds) or another that MNE reads."
        )
    return NeurotideError(
        f"{path} cannot be read ({cause}). Check that you may read it, that it is whole, that its "
        "ending matches its format, and that its companion files lie beside it."
    )


def _tidy(raw: mne.io.BaseRaw) -> None:
    # Formats without channel types call everything EEG.
    types = {
        name: kind
        for name, declared in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if declared == "eeg" and (kind := type_from_label(name)) not in (None, "eeg", "meg")
    }
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    names = dict(zip(raw.ch_names, tidy_all(raw.ch_names), strict=True))
    raw.rename_channels({old: new for old, new in names.items() if old != new}, verbose="error")
