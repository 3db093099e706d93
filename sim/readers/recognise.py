"""Which format a file has: by its first bytes where they tell, and else by its ending."""

import re
from pathlib import Path

from streamer.encoding.text import encoding_of
from streamer.encoding.xdf import MAGIC
from streamer.errors import NeurotideError

_MARKS = {
    "xdf": re.escape(MAGIC),
    "edf": rb"(0       |\xffBIOSEMI)[^\n]{160}.{16}[ \d]{8}[^\n]{44}[-\d ]{8}",
    "gdf": rb"GDF \d\.\d",
    "fif": rb"\0\0\0\x64\0\0\0\x1f",
    "brainvision": rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]* Header File",
    "bci2000": rb"BCI2000V= |HeaderLen= ",
    "ant": rb"RIFF.{4}CNT |RF64.{8}CNT ",
    "numpy": rb"\x93NUMPY",
}
_NEUROSCAN = rb"Version \d"
_EGI = rb"\0\0\0[\x02\x04\x06][\x00-\x08]"  # continuous; then the year
_CURRY = (".dap", ".rs3", ".cef", ".ceo", ".cdt", ".dpa", ".dpo")
_ENDINGS = {
    ".xdf": "xdf", ".edf": "edf", ".bdf": "edf", ".fif": "fif", ".fif.gz": "fif", ".set": "eeglab",
    ".mat": "matlab", ".ds": "ctf", ".mff": "egi", ".npz": "numpy", ".nwb": "nwb", ".xdfz": "xdf",
    ".xdf.gz": "xdf",
}  # fmt: skip
_MAIN_FILE = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_MONTAGES = (".locs", ".loc", ".eloc", ".elc", ".sfp", ".elp", ".bvef", ".ced")
_ALSO_TABLES = (".txt", ".dat", ".asc", ".data")  # endings that MNE keeps for one maker
_OTHER_TEXT = rb"BOXY|\*\* CONVERTED FROM"


def recognise(path: Path) -> tuple[Path, str]:
    """The file to open, which for a companion is the main one, and its kind."""
    ending = path.suffix.casefold()
    if path.is_dir():
        if ending in (".ds", ".mff", ".mefd"):
            return path, _ENDINGS.get(ending, "other")
        runs = [other for other in path.iterdir() if other.is_file() and _ends_as_4d(other)]
        if len(runs) == 1 and any(path.glob("*config*")):
            return runs[0], "4d"
        raise NeurotideError(f"{path} is a folder. Choose the recording in it.")
    if path.parent.suffix == ".ds" and ending in (".meg4", ".res4"):
        return path.parent, "ctf"
    if not path.is_file():
        raise NeurotideError(f"{path} is a pipe or a device. Save the recording as a file.")
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise NeurotideError(f"{path} cannot be read, as it is empty. Copy it again.")
    for kind, mark in _MARKS.items():
        if re.match(mark, start, re.DOTALL):
            return path, kind
    if ending in _CURRY or (ending == ".dat" and path.with_suffix(".dap").is_file()):
        return path, "curry"
    if ending == ".cnt" or (
        re.match(_NEUROSCAN, start) and b"\0" in start[:12] and ending != ".eeg"
    ):
        return path, "neuroscan"
    if re.match(_EGI, start) and ending in (".raw", ".egi", ".sbin"):
        return path, "egi"
    if main := _MAIN_FILE.get(ending):
        for other in (path.with_suffix(main), path.with_suffix(main.upper())):
            if other.is_file():
                return recognise(other)
        if ending in (".vmrk", ".fdt"):
            raise NeurotideError(f"{path} is part of a recording. Choose its {main} file.")
    if ending in _MONTAGES or path.name.casefold().endswith("electrodes.tsv"):
        raise NeurotideError(f"{path} holds electrode positions. Give it to --montage.")
    if known := _ENDINGS.get(Path(path.stem).suffix.casefold() * (ending == ".gz") + ending):
        return path, known
    return path, _by_elimination(path, start)


def _by_elimination(path: Path, start: bytes) -> str:
    from mne.io._read_raw import split_name_ext

    ending = split_name_ext(path)[1]
    text = start.decode(encoding_of(start), "replace").rstrip("\0")
    controls = len(re.findall(r"[\x00-\x08\x0e-\x19]", text))
    is_text = controls <= len(text) / 200 and not re.match(_OTHER_TEXT, start)
    if is_text and ending in (None, *_ALSO_TABLES):
        return "table"
    if start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise NeurotideError(
            f"{path} is compressed, or is a workbook. Unpack it, or save the sheet as CSV."
        )
    if ending and (ending != ".txt" or start.startswith(b"BOXY")):
        return "other"
    if _ends_as_4d(path):
        return "4d"
    if re.search(r"(^|_)(config|hs)(_|$)", path.name):
        raise NeurotideError(f"{path} is part of a 4D/BTi recording. Choose the data file.")
    raise unknown(path)


def _ends_as_4d(path: Path) -> bool:
    """A 4D/BTi data file ends with the place of its header."""
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(max(0, size - 8))
        end = file.read()
    return 0 < int.from_bytes(end, "big") & 0x7FFFFFFF < size - 100 and not any(end[:3])


def unknown(path: Path) -> NeurotideError:
    return NeurotideError(
        f"{path} is not in a format that neurotide knows. Use EDF, BDF, GDF, XDF, BrainVision, "
        "EEGLAB, FIF, NWB, another that MNE reads, an array, or a text table of numbers."
    )
