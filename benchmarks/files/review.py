"""Opening an hour in `review`, against a minute; and turning a page."""

import logging
import os

import numpy as np

from benchmarks._common import SCRATCH, machine, median_time, table
from neurotide.review.pairing import pair
from sinks.export.recording import export
from sinks.recording.xdf_file import XdfFile, element
from streamer.channels.corrections import Corrections
from tests.reviews import RATE, SPIKES, listed, spiked

_PACE = 2  # seconds from one event to the next


def write_xdf(raw, path):
    file, data = XdfFile(path, element("info", version="1.0")), 1e6 * raw.get_data().T
    sizes = {"channel_count": data.shape[1], "nominal_srate": RATE}
    file.stream_header(
        1, element("info", name="amp", type="EEG", channel_format="float32", **sizes)
    )
    for second, rows in enumerate(np.split(data.astype("f4"), len(data) // RATE)):
        file.samples(1, rows, 100 + second + np.arange(RATE) / RATE)
        file.clock_offset(1, 100 + second, 0.0)
    file.close()


def write_table(raw, path):
    rows = np.column_stack([raw.times, 1e6 * raw.get_data().T])
    np.savetxt(path, rows, "%.3f", ",", header=",".join(["time", *raw.ch_names]), comments="")


FORMATS = {
    "EDF+": (".edf", export),
    "FIF": (".fif", export),
    "BrainVision": (".vhdr", export),
    "XDF": (".xdf", write_xdf),
    "table": (".csv", write_table),
}


def measure(file, results):
    """Seconds from the two paths to the first page drawn, and from one page to the next."""
    from sinks.viewer.review.window import ReviewWindow

    windows = []

    def opening():
        windows.append(ReviewWindow(*pair(file, results, Corrections(), None), file.name))
        windows[-1].grab()

    def turning():
        windows[-1].controls.actions["forward"].trigger()
        windows[-1].grab()

    return median_time(opening), median_time(turning)


def main():
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from sinks.viewer.launch import application

    application()
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    print(machine())
    rows = []
    for name, (ending, write) in FORMATS.items():
        times = []
        for seconds in (60, 3600):
            write(spiked(seconds=seconds), file := SCRATCH / f"{seconds}{ending}")
            channel = "ch13" if ending == ".xdf" else SPIKES[0][1]
            spikes = tuple((time, channel, 0) for time in range(1, seconds, _PACE))
            times.append(
                measure(file, listed(file, file.with_suffix(f"{ending}.nc"), spikes=spikes))
            )
        (minute, _), (hour, page) = times
        rows.append(
            [name, f"{minute:.2f}", f"{hour:.2f}", f"{hour / minute:.1f}×", f"{1e3 * page:.0f}"]
        )
    header = ["format", "a minute opens in, s", "an hour, s", "ratio", "next page, ms"]
    table(f"20 channels at {RATE} Hz, with an event every {_PACE} s", header, rows)


if __name__ == "__main__":
    main()
