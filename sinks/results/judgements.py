"""A reader's verdicts on the events of a results file, in a file of their own beside it.

The file is JSON lines: a header, then an entry for each action. It is only ever appended to, a line
in one write, so a kill costs at most that line and several windows can share it.
"""

import os
import secrets
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from sinks.results.detections import Detections, read_detections
from streamer.errors import NeurotideError, log
from streamer.result import Array

VERSION = 1
ENDING = ".judgements.jsonl"
UNJUDGED, ACCEPTED, REJECTED, ADDED = range(4)
NAMES = ("unjudged", "accepted", "rejected", "added")
_FORMAT = "neurotide judgements"
_OPENING = f'{{"format":"{_FORMAT}"'.encode()

Verb = Literal["accept", "reject", "clear"]
_VERDICTS = {"accept": ACCEPTED, "reject": REJECTED, "clear": UNJUDGED}


class Entry(msgspec.Struct, omit_defaults=True):
    """One action. `times` count from the first sample; `rows` are those of the `spikes` step."""

    do: Literal["accept", "reject", "clear", "add", "remove", "undo"]
    id: str
    when: str
    times: list[float] = []
    rows: list[int] = []
    group: int | None = None
    channel: str = ""
    undoes: str = ""


def path_of(results: Path) -> Path:
    return results.with_name(results.stem + ENDING)


class Judgements:
    """The state of the file, which need not exist yet.

    Attributes
    ----------
    verdicts
        (row,): `UNJUDGED`, `ACCEPTED` or `REJECTED`.
    added
        The channel of each event that the reader added, by its time.
    """

    def __init__(self, results: Path, detections: Detections) -> None:
        self.results, self.path, self.detections = results, path_of(results), detections
        self._entries: dict[str, Entry] = {}  # those in force, in order
        self._headed, self._torn, self._damaged = False, False, 0
        self._read_to = self._size = 0
        self._replay()
        self.refresh()
        if damaged := self._damaged + self._torn:
            log.warning(
                "%s: lines that are cut short or damaged, and left out: %d.", self.path, damaged
            )

    def __bool__(self) -> bool:
        return bool(self.added or self.verdicts.any())

    def counts(self) -> Counter[str]:
        """By the name of the verdict."""
        counts = [*np.bincount(self.verdicts, minlength=ADDED).tolist(), len(self.added)]
        return Counter(dict(zip(NAMES, counts, strict=True)))

    def summary(self) -> str:
        counts = self.counts()
        return ", ".join(f"{counts[name]:,} {name}" for name in (*NAMES[1:], NAMES[0]))

    def judge(self, row: int, verb: Verb) -> None:
        self._write(verb, rows=[row], times=self._times([row]))

    def judge_group(self, group: int, verb: Verb) -> int:
        """Events that were judged one by one keep their verdicts. Tells how many those are."""
        self.refresh()
        members = self.detections.group == group
        rows = np.flatnonzero(members & ~self._singly).tolist()
        if rows:
            self._write(verb, rows=rows, times=self._times(rows), group=group)
        return int(members.sum()) - len(rows)

    def add(self, time: float, channel: str) -> None:
        self._write("add", times=[time], channel=channel)

    def remove(self, time: float) -> None:
        """An event that was added."""
        self._write("remove", times=[time])

    def undo(self) -> Entry | None:
        """Take back the last action that is in force, and tell which that was."""
        self.refresh()
        if last := next(reversed(self._entries.values()), None):
            self._write("undo", undoes=last.id)
        return last

    def check_writable(self) -> None:
        """So that a reader learns of it before the first verdict."""
        trial = self.path.with_name(f"{self.path.name}.{secrets.token_hex(4)}.part")
        try:
            if self.path.exists():
                self.path.open("ab").close()
            else:
                trial.touch()
                trial.unlink()
        except OSError as error:
            raise self._unwritable(error) from None

    def refresh(self) -> bool:
        """Take in what was appended, also by another window. Tells whether there was anything."""
        try:
            with self.path.open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(self._read_to)
                content = file.read() if size != self._size else b""
        except FileNotFoundError:
            size, content = 0, b""
        except OSError as error:
            raise NeurotideError(
                f"Cannot read {self.path}: {error.strerror or error}. Make it readable, or move it "
                "away to go on without its judgements."
            ) from None
        if size < self._size:
            raise NeurotideError(
                f"{self.path} was moved or cut short meanwhile. Close the window, and review again."
            )
        if not content:
            return False
        *lines, rest = content.split(b"\n")
        self._damaged += sum(not self._take(line) for line in lines)
        # A line without its end is read again: another window may be in the middle of it.
        self._torn = not self._take(rest)
        self._size = self._read_to + len(content)
        self._read_to = self._size - len(rest)
        return True

    def _take(self, line: bytes) -> bool:
        """Whether the line is sound. Taking the last one a second time changes nothing."""
        if not (line := line.removeprefix(b"\xef\xbb\xbf").strip()):
            return True
        try:
            fields = msgspec.json.decode(line)
        except ValueError:
            fields = None
        if isinstance(fields, dict) and fields.get("format") == _FORMAT:
            self._check_header(fields)
            return True
        if not self._headed:
            if fields is None and _OPENING.startswith(line.rstrip(b"\0")[: len(_OPENING)]):
                return False
            raise NeurotideError(
                f"{self.path} holds no judgements of neurotide, or its first line is damaged. "
                "Restore it from a copy, or move it away."
            )
        try:
            entry = msgspec.convert(fields, Entry)
        except ValueError:
            return False
        if not all(0 <= row < len(self.detections) for row in entry.rows):
            return False
        if entry.do != "undo":
            self._entries[entry.id] = entry
            self._apply(entry)
        elif self._entries.pop(entry.undoes, None):
            self._replay()
        return True

    def _check_header(self, header: dict[str, Any]) -> None:
        if (version := header.get("version")) != VERSION:
            raise NeurotideError(
                f"{self.path} is in judgements format {version}, and this neurotide reads "
                f"{VERSION}. Upgrade neurotide."
            )
        if header.get("results") != self.detections.identity:
            raise NeurotideError(
                f"{self.path} holds judgements of other events than those in {self.results.name}: "
                "the results were made anew, or are of another recording. Put the judged results "
                "back, or move that file away to go on without it."
            )
        self._headed = True

    def _replay(self) -> None:
        self.verdicts: Array = np.zeros(len(self.detections), np.int8)
        self.added: dict[float, str] = {}
        self._singly = np.zeros(len(self.detections), bool)
        for entry in self._entries.values():
            self._apply(entry)

    def _apply(self, entry: Entry) -> None:
        if entry.do == "add":
            self.added |= dict.fromkeys(entry.times, entry.channel)
        elif entry.do == "remove":
            for time in entry.times:
                self.added.pop(time, None)
        else:
            self.verdicts[entry.rows] = _VERDICTS[entry.do]
            self._singly[entry.rows] = entry.group is None and entry.do != "clear"

    def _times(self, rows: Sequence[int]) -> list[float]:
        return self.detections.elapsed[rows].round(6).tolist()

    def _write(self, do: Any, **fields: Any) -> None:
        """The state changes only by reading the line back, so it is what the disk holds."""
        self.refresh()
        when = datetime.now(UTC).isoformat(timespec="seconds")
        lines: list[Any] = [Entry(do, secrets.token_hex(6), when, **fields)]
        if not self._headed:
            about = {"results": self.detections.identity, "step": self.detections.step}
            lines.insert(0, {"format": _FORMAT, "version": VERSION, **about})
        content = b"\n" * (self._size > self._read_to) + msgspec.json.Encoder().encode_lines(lines)
        try:
            with self.path.open("ab", buffering=0) as file:
                if file.write(content) < len(content):
                    raise OSError("the disk is full")
                os.fsync(file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None
        self.refresh()

    def _unwritable(self, error: OSError) -> NeurotideError:
        return NeurotideError(
            f"Cannot write {self.path}: {error.strerror or error}. Copy {self.results.name}, with "
            "any judgements, to a folder that you may write to and that has room, and review that."
        )


def find_judgements(results: Path) -> Judgements | None:
    """Those beside the results, if there are any."""
    if not (results.is_file() and path_of(results).exists()):
        return None
    if (detections := read_detections(results)) is None:
        log.warning("%s is not used: %s has no `spikes` step.", path_of(results), results.name)
        return None
    return Judgements(results, detections) or None


def set_aside(results: Path, successor: Path) -> None:
    """Before `successor` replaces judged results: keep them, unless their judgements still hold."""
    if not (results.is_file() and path_of(results).is_file()):
        return
    try:
        old, new = read_detections(results), read_detections(successor)
    except NeurotideError:
        return  # damaged, and so not worth keeping; the header still guards the judgements
    if old is None or (new is not None and new.identity == old.identity):
        return
    kept, number = results.with_stem(f"{results.stem}-judged"), 1
    while kept.exists() or path_of(kept).exists():
        number += 1
        kept = results.with_stem(f"{results.stem}-judged-{number}")
    results.rename(kept)
    path_of(results).rename(path_of(kept))
    log.warning(
        "The earlier results were judged, and the new ones differ. They are kept as %s, with "
        "their judgements. The new ones are unjudged.",
        kept,
    )
