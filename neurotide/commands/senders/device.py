"""`neurotide device`."""

import threading
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.commands.options import Duration, Network, StreamName
from neurotide.console import check_positive, say
from neurotide.runs.ending import steady_output, stop_on_interrupt
from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from sim.devices.link import Link

SerialPort = Annotated[str | None, Option(metavar="PORT", help="A board's, as COM3.")]
MacAddress = Annotated[str | None, Option(metavar="MAC", help="A Bluetooth board's.")]
IpAddress = Annotated[str | None, Option(metavar="IP", help="A network board's.")]
BoardOptions = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="Any other of BrainFlow's, as ip_port=6789. May be repeated."),
]
BoardCommands = Annotated[
    list[str] | None,
    Option(metavar="TEXT", help="Sent to the board at its start. May be repeated."),
]
_LINGER = 1.0  # seconds for the inlets to read the last samples


def device(
    board: Annotated[str | None, Argument(metavar="[BOARD]", help="Without it, list them.")] = None,
    serial_port: SerialPort = None,
    mac_address: MacAddress = None,
    ip_address: IpAddress = None,
    board_option: BoardOptions = None,
    board_command: BoardCommands = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="If a command changes the sampling rate.")
    ] = None,
    name: StreamName = None,
    duration: Duration = None,
    network: Network = False,
) -> None:
    """Send an amplifier that BrainFlow supports as LSL streams, or list the boards."""
    check_positive(duration=duration, rate=rate)
    if board is None:
        _list_boards()
        return
    from sim.devices.device import Device
    from streamer.lsl import liblsl

    liblsl.load(network)
    named = {"serial_port": serial_port, "mac_address": mac_address, "ip_address": ip_address}
    link, stop = link_to(board, board_option, board_command, **named), threading.Event()
    with (
        steady_output(),
        Device(link, name, rate, duration) as sender,
        stop_on_interrupt(stop, lambda: True),
    ):
        for own, *_ in sender.streams:
            say(f"Sending '{own.name}' ({len(own)} channels at {own.rate:g} Hz).")
        say("Ctrl-C stops.")
        sender.play(stop)
        stop.wait(_LINGER * sender.is_heard)
        say(f"Sent {sender.sent:,} samples.")


def link_to(
    board: str, pairs: list[str] | None, commands: list[str] | None, **named: str | None
) -> "Link":
    from sim.devices.boards import find
    from sim.devices.link import Link

    options = {key: value for key, value in named.items() if value}
    for pair in pairs or ():
        key, sign, value = pair.partition("=")
        if not sign:
            raise NeurotideError(f"--board-option is '{pair}'. Write it as KEY=VALUE.")
        options[key.strip().casefold().replace("-", "_")] = value.strip()
    return Link(find(board), options, commands or ())


def _list_boards() -> None:
    from sim.devices.boards import RELAYS, boards

    for name, board in boards().items():
        gives = "as its master"
        if name not in RELAYS:
            first = board.streams(name)[0].description
            count = first.types.count("eeg")
            gives = f"{count} EEG at {first.rate:g} Hz" if count else "no EEG"
        say(f"{name:27} {gives:19} needs {board.needs}")
