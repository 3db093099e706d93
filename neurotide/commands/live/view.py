"""`neurotide view`."""

from typing import Annotated

from typer import Argument

from neurotide.commands.options import Keys
from neurotide.console import console, say
from sinks.zeromq.address import DEFAULT_ADDRESS, endpoint
from streamer.errors import log


def view(
    address: Annotated[
        str, Argument(metavar="ADDRESS", help="Where the pipeline publishes.")
    ] = DEFAULT_ADDRESS,
    keys: Keys = None,
) -> None:
    """Live plots of a running pipeline. The window may come and go at any time."""
    from sinks.viewer.probe import why_no_window
    from sinks.zeromq.keys import use

    use(keys)
    address = endpoint(address)
    if reason := why_no_window():
        from sinks.terminal import watch

        log.warning("Showing results in the terminal, because %s", reason)
        say(f"Listening to {address}. Ctrl-C stops.")
        watch(address, console())
    else:
        from sinks.viewer.launch import show

        show(address)
