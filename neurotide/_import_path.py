"""Keeping the user's modules apart from ours, whose names are common ones.

This runs before `streamer` is imported, so it uses nothing of ours.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parents[1]


def leave_current_folder() -> None:
    """Under `python -m neurotide`, take back the current folder that Python put on the path."""
    # While Python looks for the module, `argv` holds "-m" in the place of its name.
    if sys.argv[:1] != ["-m"] or sys.flags.safe_path:
        return
    module = sys.orig_argv[-len(sys.argv)]
    if module in ("neurotide", "-mneurotide") and Path(sys.path[0]).resolve() != _HOME:
        del sys.path[0]


def hidden(*packages: str) -> list[str]:
    """A message for each of these packages of ours whose name finds another module."""
    messages = []
    for name in packages:
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
        else:
            found = getattr(find_spec(name), "origin", None)
        ours = _HOME / name / "__init__.py"
        if found and ours.is_file() and Path(found).resolve() != ours.resolve():
            other = Path(found).parent if Path(found).stem == "__init__" else found
            messages.append(f"{other} hides neurotide's own package `{name}`. Rename it.")
    return messages


def require(*packages: str) -> None:
    """Refuse to import another module in the place of one of these."""
    if messages := hidden(*packages):
        raise ImportError(" ".join(messages))


def change_folder(folder: str | os.PathLike[str]) -> None:
    """Work in a folder, without importing from it where the path holds "" or "."."""
    sys.path[:] = [str(Path.cwd()) if entry in ("", ".") else entry for entry in sys.path]
    os.chdir(folder)


@contextlib.contextmanager
def safe_children() -> Iterator[None]:
    """Pythons that start meanwhile act as under `-P`, which `multiprocessing` cannot pass."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before
