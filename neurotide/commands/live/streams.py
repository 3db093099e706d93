"""`neurotide streams`."""

from typing import Annotated

from typer import Argument

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Hosts, Network, Timeout
from neurotide.console import check_positive, say, show_table
from streamer.channels.units import usual_unit
from streamer.errors import NeurotideError, log

_LISTEN = 3.0  # seconds


@with_flags
def streams(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Look closely at this stream.")
    ] = None,
    timeout: Timeout = 10.0,
    network: Network = False,
    host: Hosts = None,
    *,
    flags: Flags,
) -> None:
    """List the streams that LSL can see, or show what neurotide makes of one."""
    check_positive(timeout=timeout)
    from streamer.lsl import discovery, liblsl

    liblsl.load(network, host or ())
    if name is not None:
        _inspect(name, timeout, flags)
        return
    rows = [
        [
            outlet.name,
            outlet.type,
            str(outlet.channels),
            f"{outlet.rate:g} Hz" if outlet.rate else "events",
            outlet.host,
            outlet.source_id,
        ]
        for outlet in discovery.in_sight(2.0 if network else 1.0)
    ]
    if rows:
        show_table(["name", "type", "channels", "rate", "host", "source id"], rows)
    else:
        say("No stream is in sight. Start the amplifier's LSL program, or `neurotide simulate`.")
    say(liblsl.scope())


def _inspect(name: str, timeout: float, flags: Flags) -> None:
    import threading
    from time import monotonic

    import numpy as np

    from streamer.channels.positions import place
    from streamer.channels.size_warnings import amplitudes, doubts
    from streamer.chunk import Chunk
    from streamer.engine.bad_samples import Mender
    from streamer.lsl import discovery
    from streamer.lsl.chunking import Counts, Reader
    from streamer.lsl.inlet import Inlet

    with discovery.Lookout() as lookout:
        outlet = lookout.find(name, timeout, threading.Event())
    assert outlet
    inlet, counts, pieces = Inlet(outlet, [], flags.parse()), Counts(), list[object]()
    description, reader = inlet.description, Reader(inlet, counts, None)
    reader.feed = pieces.append
    inlet.start()
    deadline = monotonic() + _LISTEN
    while monotonic() < deadline and counts.received < 10 * description.rate:
        reader.pump(0.1)
    inlet.close()
    reader.drain()

    mend = Mender(len(description))
    chunks = [mend(piece) for piece in pieces if isinstance(piece, Chunk)]
    data = np.concatenate([chunk.data for chunk in chunks] or [np.zeros((1, len(description)))])
    broken = np.any([chunk.mask().any(axis=0) for chunk in chunks], axis=0)
    remarks = {
        "unit assumed": [label in inlet.assumed for label in description.labels],
        "marked bad": description.marked_bad(),
        "not all numbers": np.broadcast_to(broken, len(description)),
        "flat or railed": (np.ptp(data, axis=0) == 0) & (np.array(description.types) != "stim"),
        "no position": np.isnan(place(description.labels, description.positions)[:, 0])
        & np.isin(description.types, ["eeg", "mag", "grad", "meg"]),
    }
    rows, sizes = [], amplitudes(data)
    for i, (label, kind) in enumerate(zip(description.labels, description.types, strict=True)):
        factor, unit = usual_unit(description.units[i])
        numbers = (f"{factor * value:.4g} {unit}" for value in (sizes[i], np.median(data[:, i])))
        noted = ", ".join(remark for remark, holds in remarks.items() if holds[i])
        rows.append([label, kind, *numbers, noted])
    show_table(["channel", "type", "amplitude", "offset", ""], rows)
    for warning in (*inlet.warnings, *doubts(description, data)):
        log.warning("%s", warning)
    if not counts.received:
        raise NeurotideError(f"'{name}' sent no sample in {_LISTEN:g} s. Start its acquisition.")
    clock = reader.clock
    say(
        f"'{description.name}' on {outlet.host}: {description.rate:g} Hz declared, "
        f"{clock.measured_rate:.2f} Hz measured, stamps scatter by {1e3 * clock.jitter:.2f} ms. "
        f"Received {counts.received:,}, lost {counts.lost:,}."
    )
