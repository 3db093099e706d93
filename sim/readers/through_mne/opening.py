"""Calling the right reader of MNE, once the sizes in the header have been checked."""

import io
import re
import struct
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np

from sim.readers.contents import CUT, no_companion, no_samples
from sim.readers.extras import require
from streamer.channels.declaration import MOST_CHANNELS
from streamer.errors import NeurotideError, log

_SHORT = "it is shorter than its header says"
_TRY_ANT = "import antio, sys; antio.read_cnt(sys.argv[1]).get_samples_as_nparray(0, 1)"
_GDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def open_with_mne(path: Path, kind: str) -> mne.io.BaseRaw:
    try:
        return _READERS.get(kind, _any)(path)
    except IndexError:
        raise ValueError("a part of it is missing") from None


def _any(path: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw(path, verbose="warning")


def _start(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        if len(start := file.read(count)) < count:
            raise ValueError("it ends within its header")
    return start


def _fif(path: Path) -> mne.io.BaseRaw:
    # Data that were recorded with active shielding are read, and MNE warns of them.
    return mne.io.read_raw_fif(path, allow_maxshield=True, verbose="warning")


def _bti(path: Path) -> mne.io.BaseRaw:
    def beside(usual: str, word: str) -> Path | None:
        """Named as the data are with `word` for `pdf`, or as usual."""
        names = (path.name.replace("pdf", word), usual)
        return next((p for p in map(path.with_name, names) if p != path and p.is_file()), None)

    if not (config := beside("config", "config")):
        raise NeurotideError(
            f"{path} looks like a 4D/BTi recording, which needs its file 'config'. Put that "
            "in the same folder, with 'hs_file' if there is one."
        )
    return mne.io.read_raw_bti(path, config, beside("hs_file", "hs"), verbose="warning")


def companion(path: Path, key: str, *endings: str) -> tuple[str, Path | None]:
    """The file that a BrainVision header names; and that file, or the one renamed with it."""
    content = path.read_bytes()
    text = content.decode("utf-8" if b"=UTF-8" in content.upper() else "cp1252", "replace")
    found = re.search(rf"^{key}\s*=(.+)", text, re.MULTILINE)
    name = found[1].strip().replace("$b", path.stem) if found else ""
    endings += tuple(map(str.upper, endings))
    files = [path.parent / name, *map(path.with_suffix, endings)]
    return name, next(filter(Path.is_file, files), None)


def _brainvision(path: Path) -> mne.io.BaseRaw:
    header = path.read_text("latin-1")
    count = re.search(r"^NumberOfChannels\s*=\s*(\d+)", header, re.MULTILINE)
    if count and int(count[1]) > MOST_CHANNELS:
        raise ValueError(f"its header gives {count[1]} channels")
    (name, data), (named, markers) = (
        companion(path, "DataFile", ".eeg", ".dat"),
        companion(path, "MarkerFile", ".vmrk"),
    )
    if not data:
        raise no_companion(path, name)
    if not data.stat().st_size:
        raise no_samples(path)
    if named and not markers:
        log.warning("%s: its markers are missing, since %s is not beside it.", path.name, named)
    files = {
        "data_fname": data.absolute(),
        "marker_fname": markers.absolute() if markers else False,
    }
    raw = mne.io.read_raw_brainvision(path, overrides=files, verbose="warning")
    # MNE takes the length from the file's size, so a cut one looks whole.
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    if stated and int(stated[1]) > raw.n_times:
        if re.search(r"^DataOrientation\s*=\s*VECTORIZED", header, re.MULTILINE):
            raise ValueError("it is stored channel by channel, and is cut short")
        log.warning(CUT, path.name, raw.n_times, int(stated[1]))
    return raw


def _gdf(path: Path) -> mne.io.BaseRaw:
    start, size = _start(path, 256), path.stat().st_size
    old, (records,) = float(start[4:8]) < 1.9, struct.unpack_from("<q", start, 236)
    (count,) = struct.unpack_from("<I" if old else "<H", start, 252)
    (length,) = struct.unpack_from("<q" if old else "<H", start, 184)
    length *= 1 if old else 256
    if not (0 < count <= MOST_CHANNELS and 256 * (count + 1) <= length <= size):
        raise ValueError("the sizes in its header are impossible")
    fields = np.frombuffer(_start(path, length), "<u4", 2 * count, 256 + 216 * count).tolist()
    each = zip(fields[:count], fields[count:], strict=True)
    record = sum(samples * _GDF_BYTES.get(kind, 1) for samples, kind in each)
    if not record or not records or length == size:
        raise no_samples(path)
    if not (held := (size - length) // record):
        raise ValueError(_SHORT)
    if 0 < records <= held:
        with path.open("rb") as file:
            file.seek(length + records * record)
            table = file.read(8).ljust(8, b"\0")
        if int.from_bytes(table[4:] if old else table[1:4], "little") > size:
            raise ValueError("its table of events is damaged")
        raw = _any(path)
        if len(set(fields[:count])) > 1:
            raw.load_data(verbose="warning")  # piece by piece, MNE resamples each piece by itself
        return raw
    log.warning(CUT, path.name, held * max(fields[:count]), records * max(fields[:count]))
    whole = bytearray(_start(path, length + held * record))
    struct.pack_into("<q", whole, 236, held)
    return mne.io.read_raw_gdf(io.BytesIO(whole), preload=True, verbose="warning")


def _neuroscan(path: Path) -> mne.io.BaseRaw:
    """No field says whether its counts have 16 bits or 32. Read rightly, the signal is smoother."""
    start, size = _start(path, 900), path.stat().st_size
    (count,), (events,) = struct.unpack_from("<H", start, 370), struct.unpack_from("<i", start, 886)
    if not (0 < count <= MOST_CHANNELS and 900 + 75 * count <= events <= size - 9):
        raise ValueError(_SHORT)
    if events == 900 + 75 * count:
        raise no_samples(path)
    with path.open("rb") as file:
        file.seek(events + 1)
        if int.from_bytes(file.read(4), "little") > size:
            raise ValueError("its table of events is damaged")
        file.seek(900 + 75 * count)
        content = file.read(4 * count * min(500, (events - file.tell()) // (4 * count)))

    def roughness(kind: str) -> float:
        values = np.frombuffer(content, kind).reshape(-1, count).astype(float)
        return float(
            np.abs(np.diff(values, axis=0)).sum() / (values.std(axis=0).sum() * len(values) + 1)
        )

    kind = min(("int16", "int32"), key=roughness)
    return mne.io.read_raw_cnt(path, data_format=kind, recompute_n_samples=True, verbose="error")


def _ant(path: Path) -> mne.io.BaseRaw:
    require(f"{path}, an ANT recording,", "antio")
    with path.open("rb") as file:
        start = file.read(100 + 2 * MOST_CHANNELS)
    width = 8 if start[:4] == b"RF64" else 4  # of each size
    if int.from_bytes(start[4 : 4 + width], "little") > path.stat().st_size:
        raise ValueError(_SHORT)
    # Its C library writes wherever the order of the channels points, and ends the process on
    # other damage, so another process tries first.
    chunk = start.partition(b"raw3chan")[2]
    order = np.frombuffer(chunk[width:][: int.from_bytes(chunk[:width], "little") & ~1], "<u2")
    trial = [sys.executable, "-P", "-c", _TRY_ANT, str(path)]
    in_order = np.array_equal(np.sort(order), np.arange(len(order)))
    if not in_order or subprocess.run(trial, capture_output=True).returncode:
        raise ValueError("its header is damaged")
    return mne.io.read_raw_ant(path, verbose="warning")


def _egi(path: Path) -> mne.io.BaseRaw:
    if path.is_dir():
        require(f"{path}, an EGI recording,", "mffpy", "defusedxml")
    else:
        start = _start(path, 36)
        channels, samples, events = struct.unpack_from(">H6xIH", start, 22)
        if not samples:
            raise no_samples(path)
        if samples * (channels + events) * {2: 2, 4: 4, 6: 8}[start[3]] > path.stat().st_size:
            raise ValueError(_SHORT)
    return mne.io.read_raw_egi(path, verbose="warning")


def _curry(path: Path) -> mne.io.BaseRaw:
    require(f"{path}, a Curry recording,", "curryreader")
    stem = path.name[
        : path.name.casefold().rfind(".cdt" if ".cdt" in path.name.casefold() else ".")
    ]
    new = ".cdt" in path.name.casefold()
    data = path.with_name(stem + (".cdt" if new else ".dat"))
    headers = [
        path.with_name(stem + end) for end in ((".cdt.dpa", ".cdt.dpo") if new else (".dap",))
    ]
    header = next(filter(Path.is_file, headers), headers[0])
    for needed in (data, header, *[path.with_name(f"{stem}.rs3")] * (not new)):
        if not needed.is_file():
            raise no_companion(path, needed.name)
    pattern = r"^\s*(?:NumSamples|NumChannels|NUM_SAMPLES|NUM_CHANNELS)\s*=\s*(\d+)"
    sizes = re.findall(pattern, header.read_text("latin-1"), re.MULTILINE)[:2]
    if 2 * np.prod(np.array(sizes, float)) > data.stat().st_size:
        raise ValueError(_SHORT)
    return mne.io.read_raw_curry(data, verbose="warning")


_READERS = {
    "fif": _fif, "4d": _bti, "brainvision": _brainvision, "gdf": _gdf, "neuroscan": _neuroscan,
    "ant": _ant, "egi": _egi, "curry": _curry,
}  # fmt: skip
