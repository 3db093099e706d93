"""The `epochs` step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from processors.epochs.cues import CuedStep, Cues
from processors.epochs.trials import BAD_SAMPLE, CAUSES, Ledger, Trial, Trials, span
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Picks
from streamer.errors import NeurotideError
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, setting

if TYPE_CHECKING:
    import xarray as xr

Limits = Positive | dict[str, Positive] | None

AMPLITUDE, FLAT = "amplitude", "flat"
_ABSURD = {"V": 1.0, "T": 1e-6, "T/m": 1e-4}  # a limit this large was not meant in SI units


@dataclass(kw_only=True)
class Epochs(CuedStep):
    """Trials around markers or trigger codes, and their running averages."""

    use = "epochs"
    tmin: float = setting(-0.2, "The time from the cue to a trial's first sample.", unit="s")
    tmax: float = setting(0.8, "The time from the cue to a trial's last sample.", unit="s")
    baseline: bool | tuple[float, float] = setting(
        True,
        "The interval whose mean is subtracted. True is all up to the cue, and false is none.",
        unit="s",
    )
    reject: Limits = setting(
        None,
        "The largest peak-to-peak amplitude of a kept trial. A table by type or name may watch "
        "other channels too.",
        unit="V, T or T/m",
    )
    flat: Limits = setting(
        None,
        "The least peak-to-peak amplitude of a kept trial, written like `reject`.",
        unit="V, T or T/m",
    )

    def setup(self, context: Context) -> Schema:
        whole = context.description
        picks = whole.select(self.channels)
        signal, self._rate = whole.pick(picks), whole.rate
        most = _limits("reject", self.reject, whole, picks)
        least = _limits("flat", self.flat, whole, picks)
        watched = np.flatnonzero(np.isfinite(most) | np.isfinite(least))
        self._columns = np.append(picks, np.setdiff1d(watched, picks))
        self._most, self._least = most[self._columns], least[self._columns]
        self._labels = [whole.labels[column] for column in self._columns]
        self._judged = ~whole.marked_bad()[self._columns]
        self._levelled = ~np.isin(signal.types, ("stim", "misc"))

        lags = span(self.tmin, self.tmax, whole.rate)
        self._trials = Trials(lags, len(self._columns), whole.rate)
        times = np.array(lags) / whole.rate
        self._baseline = self._baseline_rows(times)
        self._cues = Cues(self, context)
        self._ledger = Ledger(self._cues.names, (*CAUSES, AMPLITUDE, FLAT))
        self._sums = np.zeros((len(self._cues.names), len(picks), len(lags)))
        self.inputs, self.delay = self._cues.inputs, max(0.0, float(times[-1]))

        unit = signal.units[0] if len(set(signal.units)) == 1 else "see channel_units"
        variables = {
            "data": Variable(("time", "channel", "lag"), unit=unit, about="NaN if dropped"),
            "average": Variable(("condition", "channel", "lag"), unit=unit, about="of kept trials"),
            **dict(Ledger.VARIABLES),
            "culprit": Variable(("time",), "str", about="the channel that had it dropped"),
        }
        coords = {"channel": signal.labels, "lag": times, **self._ledger.coords}
        return Schema(variables, coords, {"lag": "s"}, channel_attrs(signal))

    def process(self, chunk: Chunk) -> Result | None:
        self._trials.append(chunk.pick(self._columns))
        return self._result(self._trials.take(self._cues.in_samples(chunk)))

    def receive(self, name: str, result: Result) -> Result | None:
        return self._result(self._trials.take(self._cues.in_markers(result)))

    def cut(self) -> Result | None:
        return self._result(self._trials.cut())

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        self._cues.report()
        self._ledger.report(self.name or self.use)
        return {}

    def _result(self, trials: list[Trial]) -> Result | None:
        if not trials:
            return None
        data = np.full((len(trials), *self._sums.shape[1:]), np.nan)
        verdicts = [self._judge(trial) for trial in trials]
        for epoch, (cue, samples, _), (reason, _) in zip(data, trials, verdicts, strict=True):
            if samples and not reason:
                epoch[:] = samples.data[:, : len(epoch)].T
                if self._baseline is not None:
                    level = epoch[:, self._baseline].mean(axis=1) * self._levelled
                    epoch -= level[:, None]
                self._sums[cue.condition] += epoch
        reasons, culprits = zip(*verdicts, strict=True)
        values = self._ledger.enter([trial.cue for trial in trials], reasons)
        count = values["count"]
        values["average"] = self._sums / np.where(count, count, np.nan)[:, None, None]
        values |= {"data": data, "culprit": np.array(culprits, dtype=str)}
        return Result(np.array([trial.cue.sample for trial in trials]) / self._rate, values)

    def _judge(self, trial: Trial) -> tuple[str, str]:
        """Why the trial is dropped, and the first channel to blame."""
        if trial.samples is None:
            return trial.reason, ""
        size = np.ptp(trial.samples.data, axis=0)
        for reason, guilty in (
            (BAD_SAMPLE, trial.samples.mask().any(axis=0)),
            (AMPLITUDE, size > self._most),
            (FLAT, size < self._least),
        ):
            if (guilty := guilty & self._judged).any():
                return reason, self._labels[guilty.argmax()]
        return "", ""

    def _baseline_rows(self, times: Floats) -> slice | None:
        if self.baseline is False or (self.baseline is True and times[0] >= 0):
            return None
        start, stop = (times[0], min(0.0, times[-1])) if self.baseline is True else self.baseline
        rows = np.flatnonzero((start <= times) & (times <= stop))
        slack = 1 / self._rate
        if not len(rows) or start < times[0] - slack or stop > times[-1] + slack:
            raise NeurotideError(
                f"`baseline` runs from {start:g} to {stop:g} s. Give a start and a later end "
                f"between `tmin` and `tmax` ({self.tmin:g} to {self.tmax:g} s), or false."
            )
        return slice(rows[0], rows[-1] + 1)


def _limits(setting: str, limits: Limits, whole: Description, picks: Picks) -> Floats:
    """(channel,) of the whole signal, NaN for no limit. A later entry overrides an earlier one."""
    values = np.full(len(whole), np.nan)
    if isinstance(limits, dict):
        for name, limit in limits.items():
            values[whole.select(name)] = limit
    elif limits is not None:
        if len(set(whole.pick(picks).units)) > 1:
            raise NeurotideError(
                f"The channels differ in unit, so one number will not do for `{setting}`. Give one "
                f"for each type, as {setting} = {{eeg = 100e-6, mag = 4e-12}}."
            )
        values[picks] = limits
    for limit, unit in zip(values, whole.units, strict=True):
        if limit >= _ABSURD.get(unit, np.inf):
            raise NeurotideError(
                f"`{setting}` is {limit:g} {unit}, which no recording reaches. Limits are in SI "
                "units: 100 µV is 100e-6, and 4000 fT is 4e-12."
            )
    return values
