"""`neurotide app`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from neurotide.console import say
from streamer.errors import NeurotideError


def app(
    set_up: Annotated[
        Path | None,
        Argument(metavar="[SETUP.json]", help="Keep the choices here, as for one experiment."),
    ] = None,
) -> None:
    """A whole session in one window: choose a source, check it, record, and see the report."""
    from concurrent.futures import ThreadPoolExecutor

    from sinks.viewer.probe import why_no_window

    with ThreadPoolExecutor(1) as pool:
        probe = pool.submit(why_no_window)  # in a process of its own, while this one imports
        try:
            from neurotide.app.desk import Desk
            from neurotide.app.window.main import AppWindow
            from sinks.viewer.launch import run
        finally:
            if reason := probe.result():
                raise NeurotideError(f"The window cannot open, because {reason}")
    desk = Desk(set_up)
    run(lambda: AppWindow(desk))
    desk.close()
    if desk.recording:
        say(f"{desk.recording.ticket.recording} goes on. `neurotide app` finds it again.")
