"""Which file a library's warning is about, when several threads read files."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

# Python's warning filters, and the level at which MNE warns at all, belong to the whole process.
ONE_READER = threading.RLock()


@contextlib.contextmanager
def own_warnings() -> Iterator[list[str]]:
    """The texts of this thread's runtime warnings. Its other warnings are dropped."""
    texts: list[str] = []
    reader = threading.get_ident()
    with ONE_READER, warnings.catch_warnings(action="always"):
        show = warnings.showwarning

        def keep(message: Any, category: Any, *where: Any, **more: Any) -> None:
            if threading.get_ident() != reader:
                show(message, category, *where, **more)
            elif category is RuntimeWarning:
                texts.append(str(message))

        warnings.showwarning = keep
        yield texts
