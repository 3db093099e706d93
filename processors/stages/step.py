"""The `stages` step."""

import bisect
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from processors.epochs.cues import Codes, Cue, CuedStep, Cues, conditions, spellings
from processors.epochs.trials import BAD_SAMPLE, CAUSES, INCOMPLETE, Ledger, Length, Trial, Trials
from processors.stages.frames import STAGES, Frames, Means
from processors.stages.onset import OnsetFinder
from streamer.channels.description import Description
from streamer.chunk import Chunk, Picks
from streamer.errors import NeurotideError
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import LONGEST_CHUNK, MARKER_PATIENCE, Context, setting

if TYPE_CHECKING:
    import xarray as xr

NO_ONSET, EARLY = "no onset", "early onset"


class _Row(NamedTuple):
    cue: Cue
    reason: str
    onset: float = np.nan
    means: Means | None = None


@dataclass(kw_only=True)
class Stages(CuedStep):
    """Mean band intensity in four equal stages, from a cue to the onset of movement.

    It takes the intensities of the last `bands` step before it.
    """

    use = "stages"
    emg: str | list[str] | None = setting(
        None, "The channels whose first activity is the onset. By default those of type `emg`."
    )
    onset: Codes | None = setting(
        None, "Markers or codes that give the onset, instead of EMG.", unit=""
    )
    threshold: Annotated[float, Meta(gt=1, le=1000)] = setting(
        3.0, "A muscle is active above this many times its RMS before the cue.", unit=""
    )
    shortest: Length = setting(0.1, "The least time from cue to onset in a kept trial.", unit="s")
    longest: Length = setting(2.0, "The most time from cue to onset in a kept trial.", unit="s")

    def setup(self, context: Context) -> Schema:
        whole, source = context.description, context.nearest("bands")
        if source is None:
            raise NeurotideError('It needs band intensities. Put a step use = "bands" before it.')
        self._cues = Cues(self, context, self._check_settings())
        bands = context.schema(source)
        shown = _channels_of(bands, whole)
        picks = shown.select("all" if self.channels is None else self.channels)
        self._frames, self._rate = Frames(bands, picks), whole.rate

        self._muscles = self._muscles_in(whole)
        self._finder = OnsetFinder(whole.rate, self.threshold) if len(self._muscles) else None
        before, after = (self._finder.before, self._finder.after) if self._finder else (0, 0)
        self._last = round(self.longest * whole.rate)
        # Past the latest onset, the envelope needs time to cross the threshold, and to stay there.
        lags = range(-before, self._last + 2 * after + 1)
        self._trials = Trials(lags, len(self._muscles), whole.rate)
        self._waiting: deque[tuple[Trial, int | None]] = deque()
        self._events: list[Cue] = []  # the recent cues and onset markers, in order
        self._memory = lags.stop / whole.rate + MARKER_PATIENCE + LONGEST_CHUNK
        self._ledger = Ledger(self._cues.names, (*CAUSES, NO_ONSET, EARLY))
        shape = (len(self._cues.names), STAGES, len(picks), len(bands.coords["band"]))
        self._sums, self._counts = np.zeros(shape), np.zeros((shape[0], 1, len(picks), 1))
        self.inputs = (*self._cues.inputs, source)
        self.delay = max(lags.stop / whole.rate, self.longest + self._frames.reach)
        return self._schema(bands, shown.pick(picks))

    def process(self, chunk: Chunk) -> Result | None:
        self._trials.append(chunk.pick(self._muscles))
        return self._advance(self._cues.in_samples(chunk))

    def receive(self, name: str, result: Result) -> Result | None:
        if name == "markers":
            return self._advance(self._cues.in_markers(result))
        self._frames.add(result)
        return self._result(final=False)

    def cut(self) -> Result | None:
        self._wait_for(self._trials.cut())
        return self._result(final=True)

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        self._cues.report()
        self._ledger.report(self.name or self.use)
        return {}

    def _advance(self, events: list[Cue]) -> Result | None:
        for event in events:
            bisect.insort(self._events, event)
        self._wait_for(self._trials.take(event for event in events if event.condition >= 0))
        oldest = self._trials.history.stop - self._memory * self._rate
        oldest = min([oldest, *(trial.cue.sample for trial, _ in self._waiting)])
        self._frames.forget(oldest / self._rate)
        del self._events[: bisect.bisect_left(self._events, oldest, key=lambda e: e.sample)]
        return self._result(final=False)

    def _wait_for(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.samples and trial.samples.bad is not None:
                trial = Trial(trial.cue, None, BAD_SAMPLE)
            onset = self._finder(trial.samples.data) if self._finder and trial.samples else None
            self._waiting.append((trial, onset))

    def _result(self, final: bool) -> Result | None:
        rows = []
        while self._waiting and (row := self._row(*self._waiting[0], final)):
            self._waiting.popleft()
            rows.append(row)
        if not rows:
            return None
        intensity = np.full((len(rows), *self._sums.shape[1:]), np.nan, np.float32)
        bad = np.zeros((len(rows), intensity.shape[2]), bool)
        for i, (cue, _, _, means) in enumerate(rows):
            if means:
                intensity[i], bad[i] = means.intensity, means.bad
                self._sums[cue.condition] += means.intensity * ~means.bad[:, None]
                self._counts[cue.condition] += ~means.bad[:, None]
        values = self._ledger.enter([row.cue for row in rows], [row.reason for row in rows])
        average = self._sums / np.where(self._counts, self._counts, np.nan)
        values |= {
            "onset": np.array([row.onset for row in rows]),
            "intensity": intensity,
            "average": average.astype(np.float32),
            "bad": bad,
            "edge": np.array([bool(row.means and row.means.edge) for row in rows]),
        }
        return Result(np.array([row.cue.sample for row in rows]) / self._rate, values)

    def _row(self, trial: Trial, lag: int | None, final: bool) -> _Row | None:
        """What became of a trial whose EMG begins `lag` samples after the cue, once it is known."""
        cue = trial.cue
        if trial.reason:
            return _Row(cue, trial.reason)
        later = [event for event in self._events if event.sample > cue.sample]
        if self._finder is None:
            lag = next((e.sample - cue.sample for e in later if e.condition < 0), None)
            waited = (self._trials.history.stop - cue.sample - self._last) / self._rate
            if lag is None and waited <= MARKER_PATIENCE and not final:
                return None
        # A movement after the next cue answers that one.
        following = (e.sample - cue.sample for e in later if e.condition >= 0)
        if lag is None or lag > min(self._last, next(following, self._last)):
            return _Row(cue, NO_ONSET)
        if lag / self._rate < self.shortest:
            return _Row(cue, EARLY, lag / self._rate)
        start, onset = cue.sample / self._rate, (cue.sample + lag) / self._rate
        if self._frames.newest < onset + self._frames.reach and not final:
            return None
        means = self._frames.means(start, onset)
        return _Row(cue, "" if means else INCOMPLETE, lag / self._rate, means)

    def _check_settings(self) -> list[str]:
        """Gives the markers of the onset."""
        if self.events is None:
            raise NeurotideError('`events` is missing. Name the cues, as events = ["go"].')
        if self.shortest >= self.longest:
            raise NeurotideError("`shortest` must be under `longest`. Both are in seconds.")
        if self.onset is None:
            return []
        onsets = spellings(self.onset)
        if self.emg is not None or not onsets:
            raise NeurotideError("Give either `emg` (channels) or `onset` (one marker or more).")
        if any(set(codes) & set(onsets) for codes in conditions(self.events).values()):
            raise NeurotideError("A marker stands in both `events` and `onset`. Keep it in one.")
        return onsets

    def _muscles_in(self, whole: Description) -> Picks:
        if self.onset is not None:
            return np.empty(0, np.intp)
        if self.emg is None and "emg" not in whole.types:
            raise NeurotideError(
                "There is no EMG channel to find the onset of movement on. Name one with `emg`, "
                "or give the marker of the movement as `onset`."
            )
        return whole.select("emg" if self.emg is None else self.emg)

    def _schema(self, bands: Schema, signal: Description) -> Schema:
        maps = ("stage", "channel", "band")
        variables = {
            "onset": Variable(("time",), unit="s", about="from the cue to the movement"),
            "intensity": Variable(("time", *maps), "float32", about="mean over the stage"),
            "average": Variable(("condition", *maps), "float32", about="of kept trials"),
            **dict(Ledger.VARIABLES),
            "bad": Variable(("time", "channel"), "bool", about="touched, so not averaged"),
            "edge": Variable(("time",), "bool", about="a wavelet reaches past a gap or an end"),
        }
        coords = {
            "stage": np.arange(1, STAGES + 1),
            "channel": signal.labels,
            "band": bands.coords["band"],
            **self._ledger.coords,
        }
        attrs = {key: bands.attrs[key] for key in ("band_edges", "flatten")} | channel_attrs(signal)
        return Schema(variables, coords, attrs=attrs)


def _channels_of(bands: Schema, whole: Description) -> Description:
    """The channels as the `bands` step saw them: a later step may have dropped some."""
    labels, attrs = tuple(bands.coords["channel"]), bands.attrs
    types, units = tuple(attrs["channel_types"]), tuple(attrs["channel_units"])
    return Description(whole.name, whole.rate, labels, types, units, attrs["channel_positions"])
