"""Opening recordings."""

import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne

from sim.file_warnings import own_warnings
from sim.info import to_info
from sim.readers.contents import Contents, FileRaw
from sim.readers.recognise import recognise
from streamer.channels.corrections import Corrections
from streamer.channels.declaration import Declaration
from streamer.errors import NeurotideError, log, suggest

# MNE warns of these on sound files, or of what is put right here; they ask nothing of the user.
_HARMLESS = (
    "naming conventions",
    "Channel names are not unique",
    "No info on DataPoints",
    "software filter detected",
    "Unsupported physical dimension",
    "'boundary' events",
)


def read(
    path: str | os.PathLike[str],
    *,
    stream: str | Sequence[str] | None = None,
    rate: float | None = None,
    unit: str | Mapping[str, str] | None = None,
) -> mne.io.BaseRaw:
    """Open a recording, in SI units and with tidy channel names.

    The samples stay on disk until they are used. Markers are annotations. A stretch that was not
    recorded keeps its place in time, as zeros under the annotation `BAD_ACQ_SKIP`.

    Parameters
    ----------
    path
        EDF, BDF, GDF, XDF, BrainVision, EEGLAB, FIF, CTF, 4D/BTi or another format that MNE reads;
        a text file of OpenBCI, BrainFlow or Muse; a plain table; or a MATLAB matrix.
    stream
        In an XDF file, the signal stream to read, or several. The first sets the rate.
    rate
        The true sampling rate, where the file states none or a wrong one. Nothing is resampled,
        and markers stay on their samples.
    unit
        The true unit of the numbers in the file, such as `"mV"` or `"0.02235 uV"`; or a mapping
        from channel names and types to units.

    Raises
    ------
    NeurotideError
        If the file is missing, cannot be read, holds no signal, or could be read in two ways.
    """
    if rate is not None and not (isinstance(rate, numbers.Real) and 0 < float(rate) < 1e7):
        raise NeurotideError(f"`rate` is {rate!r}. Give the samples a second, such as 250.")
    units = dict(unit) if isinstance(unit, Mapping) else {} if unit is None else {"": unit}
    if not all(isinstance(text, str) for pair in units.items() for text in pair):
        raise NeurotideError(f"`unit` is {unit!r}. Give one such as 'uV', or {{'EMG1': 'mV'}}.")
    return read_corrected(path, Corrections(units=units, rate=rate and float(rate)), stream)


def read_corrected(
    path: str | os.PathLike[str],
    corrections: Corrections,
    stream: str | Sequence[str] | None = None,
) -> mne.io.BaseRaw:
    """As `read`, with the labels, types, units and rate of `corrections`."""
    path = Path(path).expanduser()
    streams = [stream] if isinstance(stream, str) else list(stream or ())
    own = Corrections(corrections.labels, corrections.types, corrections.units, corrections.rate)
    with own_warnings() as caught:
        try:
            check_exists(path)
            raw = _open(*recognise(path), streams, own)
        except NeurotideError:
            raise
        except Exception as error:  # readers raise all kinds on a damaged file
            raise unreadable(path, error) from None
    for text in dict.fromkeys(caught):
        if not any(phrase in text for phrase in _HARMLESS):
            log.warning("%s: %s", path.name, text)
    return raw


def unreadable(path: object, error: Exception) -> NeurotideError:
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if cause.startswith(("Could not find measurement data", "No raw data in")):
        return NeurotideError(f"{path} holds no continuous signal. Choose the recording itself.")
    return NeurotideError(
        f"{path} cannot be read ({cause}). Check that you may read it, that it is whole, that its "
        "ending matches its format, and that its companion files lie beside it."
    )


def check_exists(path: Path) -> None:
    if not path.exists():
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, siblings)
        raise NeurotideError(
            f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}"
        )


def _open(path: Path, kind: str, streams: list[str], corrections: Corrections) -> mne.io.BaseRaw:
    if streams and kind != "xdf":
        raise NeurotideError(
            f"Only XDF files hold several streams. For {path}, leave --stream out."
        )
    if contents := _contents(path, kind, streams, corrections):
        declared = _corrected(contents.declared, corrections)
        return FileRaw(path, contents, to_info(declared.description), declared.scales)
    from sim.readers.through_mne import Opened

    opened = Opened(path, kind)
    return opened.corrected(_corrected(opened.declared, corrections))


def _contents(
    path: Path, kind: str, streams: list[str], corrections: Corrections
) -> Contents | None:
    """None for the formats that MNE reads."""
    rate = corrections.rate
    if kind == "xdf":
        from sim.readers.xdf.reader import open_xdf

        return open_xdf(path, streams, rate)
    if kind == "edf":
        from sim.readers.edf.reader import open_edf

        return open_edf(path)
    if kind == "table":
        from sim.readers.table.reader import open_table

        return open_table(path, rate, "" in corrections.units)
    if kind == "matlab":
        from sim.readers.matlab import open_matlab

        return open_matlab(path, rate)
    return None


def _corrected(declared: Declaration, corrections: Corrections) -> Declaration:
    declared = corrections.apply(declared)
    for warning in declared.warnings:
        log.warning("%s", warning)
    return declared
