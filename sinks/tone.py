"""Neurofeedback as a tone, for training with closed eyes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamer.errors import log
from streamer.result import Array

RATE = 48_000
_MIDDLE = 440.0  # Hz at the threshold; the pitch spans an octave on either side
_LOUD, _SOFT = 0.25, 0.04  # of full scale: rewarded, and not
_GLIDE = 0.01  # seconds in which pitch and loudness follow, so that nothing clicks


class Tone:
    """Its pitch follows `level`, and it is loud while rewarded. Only training sounds.

    Attributes
    ----------
    trouble
        Why there is no sound, or nothing.
    """

    def __init__(self) -> None:
        self._wanted = self._now = np.array([_MIDDLE, 0.0])
        self._phase, self.trouble = 0.0, ""
        self._stream: Any = None

    def open(self) -> None:
        """Without an audio device it says so, and stays silent."""
        try:
            import sounddevice
        except OSError:
            self._give_up("PortAudio is missing. On Debian or Ubuntu, install libportaudio2")
            return
        try:
            options = {"channels": 1, "dtype": "float32", "latency": "low", "callback": self._fill}
            self._stream = sounddevice.OutputStream(RATE, **options)
            self._stream.start()
        except sounddevice.PortAudioError as error:
            self._give_up(
                f"no audio device could be opened ({error}). Connect one, and start again"
            )

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()

    def follow(self, row: Mapping[str, Any] | None) -> None:
        """Take the newest feedback, or None when there is no fresh one."""
        if row and row["phase"] == "train" and not row["cause"] and math.isfinite(row["level"]):
            pitch = _MIDDLE * 2 ** (2 * row["level"] - 1)
            self._wanted = np.array([pitch, _LOUD if row["rewarded"] else _SOFT])
        else:
            self._wanted = np.array([self._wanted[0], 0.0])

    def samples(self, count: int) -> Array:
        """The next ones."""
        wanted, left = self._wanted, np.exp(-np.arange(1, count + 1) / (_GLIDE * RATE))[:, None]
        both = wanted + left * (self._now - wanted)
        phases = self._phase + 2 * np.pi * np.cumsum(both[:, 0]) / RATE
        self._now, self._phase = both[-1], phases[-1] % (2 * np.pi)
        return both[:, 1] * np.sin(phases)

    def _fill(self, out: Array, count: int, *_: object) -> None:
        out[:, 0] = self.samples(count)

    def _give_up(self, cause: str) -> None:
        self.trouble = "No sound"
        log.warning("There is no tone: %s. The screen goes on without it.", cause)
