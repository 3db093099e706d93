"""Starting the review."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from PySide6.QtWidgets import QProgressDialog

from sinks.results.judgements import Judgements
from sinks.viewer import style
from sinks.viewer.launch import application, run
from sinks.viewer.review.traces.paper import Source
from sinks.viewer.review.window import ReviewWindow
from streamer.errors import NeurotideError


def show(source: Source, judgements: Judgements, name: str) -> None:
    run(lambda: ReviewWindow(source, judgements, name))


@contextmanager
def waiting(text: str) -> Iterator[Callable[[float], None]]:
    """A small window with a bar. Tell it the share done; that raises once it is cancelled."""
    app, dialog = application(), QProgressDialog("", "Cancel", 0, 100)
    dialog.setLabel(style.label(text))
    dialog.setWindowTitle("neurotide review")
    dialog.setAutoReset(False)
    dialog.show()

    def show_share(share: float) -> None:
        app.processEvents()
        if dialog.wasCanceled():
            raise NeurotideError("The detector was cancelled, and no results are kept.")
        dialog.setValue(int(100 * share))

    try:
        show_share(0.0)
        yield show_share
    finally:
        dialog.hide()
