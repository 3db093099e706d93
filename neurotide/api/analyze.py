"""`neurotide.analyze`: the results of a pipeline on a recording, in memory."""

import os

import mne
import xarray as xr

from neurotide.pipeline import Pipeline, load
from neurotide.runs.offline import run_through
from sim.files import read
from sim.recording import Recording
from sinks.results.dataset import Collector
from streamer.errors import NeurotideError


def analyze(
    source: mne.io.BaseRaw | str | os.PathLike[str],
    pipeline: Pipeline,
    *,
    chunk: int | None = None,
    marker_delay: float | None = None,
) -> xr.DataTree:
    """Run a pipeline on a recording. The numbers are those that a live run gives.

    Parameters
    ----------
    source
        A recording, which is left as it is, or the path of one.
    pipeline
        A preset's name, the path of a TOML file, or a list of steps such as `{"use": "bands"}`.
    chunk
        Feed this many samples at a time, up to a second's worth. It changes no result.
    marker_delay
        Seconds to add to markers and triggers. By default none, or that of the run that was
        recorded.

    Returns
    -------
    xarray.DataTree
        A group for each output, and the groups `markers` and `gaps`. `time` is seconds from the
        first sample.

    Raises
    ------
    NeurotideError
        If the file cannot be read, or the pipeline cannot run on it.
    """
    steps = load(pipeline)
    if not isinstance(source, mne.io.BaseRaw | str | os.PathLike):
        raise NeurotideError(
            f"`analyze` takes a path or an mne.io.Raw, not a {type(source).__name__}. Wrap an "
            "array in mne.io.RawArray."
        )
    collector = Collector()
    raw = source if isinstance(source, mne.io.BaseRaw) else read(source)
    run_through(Recording(raw, marker_delay=marker_delay), steps, collector, chunk)
    return collector.tree
