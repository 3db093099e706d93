"""`neurotide run`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import (
    Duration,
    Hosts,
    Keys,
    MarkerDelay,
    Network,
    PipelineName,
    Publish,
    Record,
    Results,
    Speed,
    Timeout,
)
from neurotide.commands.senders import device as boards
from neurotide.console import check_positive
from streamer.errors import NeurotideError


@with_flags
def run(
    pipeline: PipelineName,
    stream: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An LSL stream. Repeat it to add other streams' channels."),
    ] = None,
    file: Annotated[
        Path | None, Option("--file", metavar="FILE", help="A recording to replay instead.")
    ] = None,
    device: Annotated[
        str | None, Option(metavar="BOARD", help="An amplifier that `neurotide device` lists.")
    ] = None,
    serial_port: boards.SerialPort = None,
    mac_address: boards.MacAddress = None,
    ip_address: boards.IpAddress = None,
    board_option: boards.BoardOptions = None,
    board_command: boards.BoardCommands = None,
    simulate: Annotated[
        str | None, Option(metavar="SCENARIO", help="A simulated subject, as in the demo.")
    ] = None,
    markers: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A marker stream, or NAME:COLUMN. May be repeated."),
    ] = None,
    source_id: Annotated[
        str | None, Option(metavar="ID", help="Tells the first stream from others of its name.")
    ] = None,
    marker_delay: MarkerDelay = None,
    record: Record = None,
    record_all: Annotated[
        bool, Option("--record-all", help="With --record, keep every other stream in sight too.")
    ] = False,
    output: Results = None,
    publish: Publish = None,
    lsl_out: Annotated[
        list[str] | None, Option(metavar="STEP.VARIABLE", help="Send a result as an LSL stream.")
    ] = None,
    osc: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Send results as OSC messages.")
    ] = None,
    osc_out: Annotated[
        list[str] | None, Option(metavar="STEP.VARIABLE", help="What --osc sends.")
    ] = None,
    duration: Duration = None,
    view: Annotated[bool, Option("--view", help="Open the viewer.")] = False,
    display: Annotated[
        bool, Option("--display", help="Open the participant's neurofeedback screen.")
    ] = False,
    tone: Annotated[bool, Option("--tone", help="Open it, with a tone as well.")] = False,
    speed: Speed = 1.0,
    timeout: Timeout = 10.0,
    network: Network = False,
    host: Hosts = None,
    keys: Keys = None,
    *,
    flags: Flags,
) -> None:
    """Run a pipeline on a live stream, a device, a simulation, or a recording in real time."""
    check_positive(duration=duration, speed=speed, timeout=timeout)
    streams = list(stream or ())
    if source_id:
        streams[:1] = [f"{streams[0]}@{source_id}" if streams else source_id]
    if sum(map(bool, (streams or file, device, simulate))) != 1:
        raise NeurotideError(
            "Give one source: --stream NAME, --file FILE, --device BOARD or --simulate SCENARIO. "
            "`neurotide streams` lists the names."
        )
    ports = {"serial_port": serial_port, "mac_address": mac_address, "ip_address": ip_address}
    if not device and any([*ports.values(), board_option, board_command]):
        raise NeurotideError("A board's port, address or option needs the board. Add --device.")
    if simulate and any(vars(flags).values()):
        raise NeurotideError("A simulation needs no corrections. Leave out --unit and the like.")
    if not file and speed != 1:
        raise NeurotideError(
            "--speed is for --file. A live stream sets its own pace: leave it out."
        )
    if record_all and not record:
        raise NeurotideError("--record-all needs a file to record to. Add --record F.xdf.")
    if osc_out and not osc:
        raise NeurotideError("--osc-out needs to know where to send. Add --osc HOST:PORT.")
    from streamer.lsl import liblsl
    from streamer.lsl.discovery import Lookout

    liblsl.load(network, host or ())
    with Lookout() as lookout:  # while the rest is imported, so that recording begins sooner
        from neurotide.pipeline import load
        from neurotide.runs.live import Sender, Session
        from sim.devices.device import Device
        from sinks.viewer.probe import why_no_window
        from sinks.zeromq import keys as curve
        from sinks.zeromq.address import DEFAULT_ADDRESS
        from sinks.zeromq.publisher import Publisher

        steps = load(pipeline)
        display |= tone
        if display and not any(step.use == "feedback" for step in steps):
            raise NeurotideError(
                "--display shows a `feedback` step. Add one, or leave the flag out."
            )
        if display and (reason := why_no_window()):
            raise NeurotideError(f"The participant's screen cannot open, because {reason}")
        source: list[str] | Sender | Device = streams
        if file:
            from sim.recording import open_recording

            recording = open_recording(file, flags.parse(), stream, "", duration, marker_delay)
            source, duration, marker_delay = (
                Sender.of(recording, speed),
                None,
                recording.marker_delay,
            )
        corrections = {} if file else flags.per_stream(streams)
        if simulate:
            source, duration = Sender.simulated(simulate, steps, duration), None
        if device:
            link, own = boards.link_to(device, board_option, board_command, **ports), flags.parse()
            source, duration = Device(link, rate=own.rate, duration=duration), None
            corrections = {source.source_id: own}
        curve.use(keys)
        default = DEFAULT_ADDRESS.replace("127.0.0.1", "0.0.0.0") if network else DEFAULT_ADDRESS
        session = Session(
            steps=steps,
            publisher=Publisher(publish or default, network),
            corrections=corrections,
            marker_delay=marker_delay or 0.0,
            record=record,
            record_all=record_all,
            lookout=lookout,
            output=output,
            lsl_out=lsl_out or (),
            osc=(osc, osc_out or (), network) if osc else None,
            window=view,
            display=["--tone"] * tone if display else None,
        )
        session.run(source, markers or (), duration, timeout)
