"""`neurotide display`."""

from typing import Annotated

from typer import Argument, Option

from neurotide.commands.options import Keys
from sinks.zeromq.address import DEFAULT_ADDRESS, endpoint
from streamer.errors import NeurotideError


def display(
    address: Annotated[
        str, Argument(metavar="ADDRESS", help="Where the pipeline publishes.")
    ] = DEFAULT_ADDRESS,
    step: Annotated[
        str | None, Option(metavar="NAME", help="The feedback step, if there are several.")
    ] = None,
    screen: Annotated[
        int | None, Option(metavar="N", help="The monitor, from 1. By default the last.")
    ] = None,
    windowed: Annotated[bool, Option("--windowed", help="Do not fill the monitor.")] = False,
    tone: Annotated[bool, Option("--tone", help="Give the feedback as a tone too.")] = False,
    keys: Keys = None,
) -> None:
    """The participant's neurofeedback screen. Esc closes it, and F switches full screen."""
    from sinks.viewer.probe import why_no_window
    from sinks.zeromq.keys import use

    use(keys)
    address = endpoint(address)
    if reason := why_no_window():
        raise NeurotideError(f"The participant's screen cannot open, because {reason}")
    from sinks.viewer.participant import show

    show(address, step, screen, windowed, tone)
