"""Opening recordings."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import mne

from sim.file_warnings import own_warnings
from sim.info import to_info
from sim.readers import bids
from sim.readers.contents import Axis, Contents, FileRaw, Samples
from sim.readers.recognise import recognise
from streamer.channels.corrections import Corrections
from streamer.channels.declaration import Declaration
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log, suggest

_WEIGHED_SECONDS, _WEIGHED_VALUES = 20, 1 << 20  # of the values that show what a channel is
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
    types: str | Sequence[str] | Mapping[str, str] | None = None,
) -> mne.io.BaseRaw:
    """Open a recording, in SI units and with tidy channel names.

    The samples stay on disk until they are used. Markers are annotations. A stretch that was not
    recorded keeps its place in time, as zeros under the annotation `BAD_ACQ_SKIP`.

    Parameters
    ----------
    path
        EDF, XDF, NWB, BCI2000 or a format that MNE reads; a table, such as a headset's; or a
        MATLAB or NumPy file. In a BIDS tree, its sidecars are read too.
    stream
        In an XDF or NWB file, the signal stream to read, or several. The first sets the rate.
    rate
        The true sampling rate, where the file states none or a wrong one. Nothing is resampled,
        and markers stay on their samples.
    unit
        The true unit of the numbers in the file, such as `"mV"` or `"0.02235 uV"`; or a mapping
        from channel names and types to units.
    types
        The true types: a mapping such as `{"X1": "ecg"}` from channel names and types, one type
        for each channel, or one for all.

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
    corrections = Corrections(types=_types(types), units=units, rate=rate and float(rate))
    return read_corrected(path, corrections, stream)


def _types(given: object) -> dict[str, str] | tuple[str, ...]:
    types = {} if given is None else {"": given} if isinstance(given, str) else given
    if isinstance(types, Mapping):
        if all(isinstance(text, str) for pair in types.items() for text in pair):
            return dict(types)
    elif isinstance(types, Iterable):
        each = tuple(types)
        if all(isinstance(kind, str) for kind in each):
            return each
    raise NeurotideError(f"`types` is {given!r}. Give one for each channel, or {{'X1': 'ecg'}}.")


class OpenFile(NamedTuple):
    raw: mne.io.BaseRaw
    format: str
    declared: Declaration  # with the reason for each channel's type and unit


def read_corrected(
    path: str | os.PathLike[str],
    corrections: Corrections,
    stream: str | Sequence[str] | None = None,
) -> mne.io.BaseRaw:
    """As `read`, with the labels, types, units and rate of `corrections`."""
    return open_file(path, corrections, stream).raw


def open_file(
    path: str | os.PathLike[str],
    corrections: Corrections,
    stream: str | Sequence[str] | None = None,
) -> OpenFile:
    path = Path(path).expanduser()
    streams = [stream] if isinstance(stream, str) else list(stream or ())
    own = Corrections(corrections.labels, corrections.types, corrections.units, corrections.rate)
    with own_warnings() as caught:
        try:
            check_exists(path)
            opened = _open(*recognise(path), streams, own)
        except NeurotideError:
            raise
        except Exception as error:  # readers raise all kinds on a damaged file
            raise unreadable(path, error) from None
    for text in dict.fromkeys(caught):
        if not any(phrase in text for phrase in _HARMLESS):
            log.warning("%s: %s", path.name, text)
    return opened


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


def _open(path: Path, kind: str, streams: list[str], corrections: Corrections) -> OpenFile:
    if streams and kind not in ("xdf", "nwb"):
        raise NeurotideError(
            f"Only XDF and NWB files hold several streams. For {path}, leave --stream out."
        )
    raw: mne.io.BaseRaw
    if contents := _contents(path, kind, streams, corrections):
        declared = _corrected(path, contents.declared, corrections, contents.samples, contents.axis)
        raw = FileRaw(path, contents, to_info(declared.description), declared.scales)
    else:
        from sim.readers.through_mne.reader import Opened

        opened = Opened(path, kind)
        declared = _corrected(path, opened.declared, corrections, opened, opened.axis)
        raw = opened.corrected(declared)
    bids.take_events(path, raw)
    return OpenFile(raw, path.suffix.lstrip(".") if kind == "other" else kind, declared)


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
    if kind in ("matlab", "numpy"):
        from sim.readers.arrays import variables
        from sim.readers.arrays.reader import open_arrays

        load = variables.matlab_variables if kind == "matlab" else variables.numpy_variables
        return open_arrays(path, load(path), rate)
    if kind == "eeglab":
        from sim.readers.arrays.eeglab import open_eeglab

        return open_eeglab(path)
    if kind == "bci2000":
        from sim.readers.bci2000 import open_bci2000

        return open_bci2000(path)
    if kind == "nwb":
        from sim.readers.nwb import open_nwb

        return open_nwb(path, streams, rate)
    return None


def _corrected(
    path: Path, declared: Declaration, corrections: Corrections, samples: Samples, axis: Axis
) -> Declaration:
    def first_values() -> Floats:
        description = declared.description
        most = min(_WEIGHED_SECONDS * description.rate, _WEIGHED_VALUES / len(description))
        start, stop = axis.stretch_of(axis.stored // 2)
        return samples.read(start, min(stop, start + max(1, int(most))))

    declared = corrections.apply(bids.with_channels(path, declared)).weighed(first_values)
    for warning in declared.warnings:
        log.warning("%s", warning)
    return declared
