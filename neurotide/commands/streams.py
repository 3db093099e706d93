"""`neurotide streams`."""

from neurotide.commands.options import Network
from neurotide.console import console, say


def streams(network: Network = False) -> None:
    """List the streams that LSL can see."""
    from rich.table import Table

    from streamer import lsl

    lsl.load(network)
    found = lsl.in_sight(2.0 if network else 1.0)
    if not found:
        say("No stream is in sight. Start the amplifier's LSL program, or `neurotide simulate`.")
    else:
        table = Table("name", "type", "channels", "rate", "host", "source id", box=None)
        for info in found:
            rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "events"
            count = str(info.channel_count())
            table.add_row(info.name(), info.type(), count, rate, info.hostname(), info.source_id())
        # Names are there to be copied, so they are never cut to fit.
        console().print(table, width=10_000, crop=False)
    say(lsl.scope())
