"""The `neurotide` command."""

import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

import neurotide
from neurotide.commands import doctor
from neurotide.commands.files import analyze, delay, export, info, nifti, report, review
from neurotide.commands.live import app as window
from neurotide.commands.live import demo, display, keys, run, streams, view
from neurotide.commands.models import emsica, head, train
from neurotide.commands.senders import device, replay, simulate
from neurotide.console import Notes, complain
from streamer.errors import NeurotideError, log

_RARELY = 100_000

app = typer.Typer(
    help="Real-time EEG and MEG analysis. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    window.app,
    demo.demo,
    streams.streams,
    run.run,
    view.view,
    display.display,
    device.device,
    replay.replay,
    simulate.simulate,
    info.info,
    analyze.analyze,
    review.review,
    report.report,
    delay.delay,
    train.train,
    export.export,
    nifti.nifti,
    head.head,
    keys.keys,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(emsica.app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"neurotide {neurotide.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def open_window() -> None:
    """`neurotide-app`, which opens no console."""
    sys.argv.insert(1, "app")
    main()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not end a run
            stream.reconfigure(errors="replace")
    # MNE would compile for half a minute, to save seconds on work whose result is cached.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    gc.set_threshold(_RARELY)  # imports and compiling make many objects, and little garbage
    debugging = bool(os.environ.get("NEUROTIDE_DEBUG"))
    log.addHandler(Notes())
    log.setLevel(logging.DEBUG if debugging else logging.INFO)
    try:
        app(prog_name="neurotide")
    except Exception as error:
        if debugging:
            raise
        if isinstance(error, NeurotideError):
            complain(str(error))
        else:
            complain(
                f"{type(error).__name__}: {error}. This was not foreseen; run again with "
                "NEUROTIDE_DEBUG=1 to see where it happened."
            )
        sys.exit(1)
