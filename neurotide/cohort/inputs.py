"""The recordings among files, folders and BIDS trees, and a name for the results of each."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamer.errors import NeurotideError

# Text tables are read when they are named, but in a folder they are more often notes.
ENDINGS = (
    ".bdf", ".cnt", ".con", ".ds", ".edf", ".fif", ".fif.gz", ".gdf", ".mff", ".set", ".sqd",
    ".vhdr", ".xdf", ".xdfz", ".nwb", ".cdt", ".dap",
)  # fmt: skip
_BIDS_DATA = ("_eeg", "_ieeg", "_meg")
_NOT_RAW = ("cov", "trans", "fwd", "inv", "ave", "epo", "bem", "sol", "src", "ica", "eve", "annot")


def find(paths: Sequence[Path]) -> list[Path]:
    """Each recording once, in order. A named file is taken as it is, to be refused if it is bad."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = list(_walk(path)) if path.is_dir() and not _is_recording(path) else [path]
        if not inside:
            raise NeurotideError(
                f"{path} holds no recording ({', '.join(ENDINGS)}). Name other files one by one."
            )
        for file in inside:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def name_outputs(files: Sequence[Path]) -> list[str]:
    """Each file's stem. Files that share one get as much of their paths as tells them apart."""
    stems = [_stem(file) for file in files]
    shared = Counter(stem.casefold() for stem in stems)
    names = list(stems)
    for key in (key for key, count in shared.items() if count > 1):
        twins = [i for i, stem in enumerate(stems) if stem.casefold() == key]
        paths = [Path(os.path.abspath(files[i])) for i in twins]  # noqa: PTH100 (links keep their names)
        levels = zip(*(path.parent.parts for path in paths), strict=False)
        depth = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
        for i, path in zip(twins, paths, strict=True):
            names[i] = "_".join(
                part.strip(":\\/") for part in (*path.parent.parts[depth:], stems[i])
            )
        if len({names[i].casefold() for i in twins}) < len(twins):
            for i in twins:
                names[i] += files[i].name[len(stems[i]) :].replace(".", "_")
    taken: set[str] = set()
    for i, name in enumerate(names):
        repeat = 1
        while names[i].casefold() in taken:
            repeat += 1
            names[i] = f"{name}-{repeat}"
        taken.add(names[i].casefold())
    return names


def _stem(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def _is_recording(path: Path) -> bool:
    return path.name.casefold().endswith(ENDINGS)


def _walk(folder: Path, bids: bool = False) -> Iterator[Path]:
    bids = bids or (folder / "dataset_description.json").is_file()
    for path in sorted(folder.iterdir()):
        stem = _stem(path).casefold()
        if path.name.startswith(".") or (bids and stem in ("derivatives", "sourcedata", "code")):
            continue
        if not _is_recording(path):
            if path.is_dir() and not path.is_symlink():
                yield from _walk(path, bids)
        elif bids:
            later_split = "_split-" in stem and "_split-01" not in stem
            calibration = "acq-crosstalk" in stem
            if stem.endswith(_BIDS_DATA) and not (later_split or calibration):
                yield path
        elif ".fif" not in path.name or stem.replace("_", "-").rpartition("-")[2] not in _NOT_RAW:
            yield path
