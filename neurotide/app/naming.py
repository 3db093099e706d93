"""Where a recording goes, under names in the style of BIDS."""

import os
import re
import shutil
import tempfile
import unicodedata
from pathlib import Path

from neurotide.app.set_up import SetUp, full_path
from streamer.errors import NeurotideError

_LONGEST = 50  # characters of a label; three of them still fit into a file's name


def next_recording(set_up: SetUp) -> Path:
    """With a run number above that of every file of this participant, session and task."""
    if not set_up.folder or "\0" in set_up.folder:
        raise NeurotideError("Choose a folder for the recordings.")
    levels = [f"sub-{_label(set_up.participant, 'participant')}"]
    if set_up.session:
        levels.append(f"ses-{_label(set_up.session, 'session')}")
    stem = "_".join([*levels, f"task-{_label(set_up.task, 'task')}", "run-"])
    kind = "meg" if set_up.key in set_up.meg else "eeg"
    parent = full_path(set_up.folder).joinpath(*levels)
    try:
        names = [path.name for path in parent.glob("*/*")]
    except OSError as error:
        raise _unwritable(parent, error) from None
    taken = [int(run[1]) for name in names if (run := re.match(rf"(?i){stem}(\d+)", name))]
    return parent / kind / f"{stem}{max(taken, default=0) + 1:02}_{kind}.xdf"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def free_bytes(path: Path) -> int | None:
    """On the disk where `path` is, or would be."""
    try:
        return shutil.disk_usage(next(filter(os.path.exists, (path, *path.parents)))).free
    except (OSError, StopIteration):
        return None


def _unwritable(folder: Path, error: OSError) -> NeurotideError:
    return NeurotideError(f"{folder} cannot be written ({error.strerror}). Choose another folder.")


def _label(text: str, what: str) -> str:
    """Nothing is dropped from a name unasked, as 1.1 and 11 would then be one person."""
    if not text:
        raise NeurotideError(f"Name the {what}.")
    plain = re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[:_LONGEST]
    if plain != text:
        raise NeurotideError(
            f"The name of the {what} may have up to {_LONGEST} letters (A to Z) and digits, and "
            f"nothing else. Write it as '{plain or '01'}', for example."
        )
    return text
