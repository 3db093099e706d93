"""Whether a window can open. Qt aborts the process when it cannot, so a child process tries."""

import os
import subprocess
import sys

QT_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-render-util0 libxcb-shape0"
)
_TRY = "from PySide6.QtWidgets import QApplication; QApplication([])"


def why_no_window() -> str | None:
    """The cause and the remedy, or None if the viewer can start."""
    on_linux = sys.platform.startswith("linux")
    ways = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if on_linux and not any(os.environ.get(name) for name in ways):
        return "there is no display (DISPLAY is not set). Use a desktop session, or `ssh -X`."
    command = [sys.executable, "-P", "-c", _TRY]
    try:
        trial = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    except subprocess.TimeoutExpired:
        return "Qt got no answer from the display. Check DISPLAY."
    if trial.returncode == 0:
        return None
    lines = trial.stderr.strip().splitlines() or ["it gave no reason"]
    cause = next((line for line in lines if "Error:" in line), lines[0]).rstrip(". ")
    if "could not connect to display" in trial.stderr:
        return "Qt cannot connect to the display. Check DISPLAY, or use a desktop session."
    if on_linux and "No module" not in cause:
        return f"Qt cannot start ({cause}). On Debian or Ubuntu: sudo apt install {QT_PACKAGES}"
    return f"Qt cannot start ({cause}). Run `pip install --force-reinstall PySide6-Essentials`."
