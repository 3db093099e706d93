"""`.xdfz`: XDF in gzip."""

import gzip
import shutil
import tempfile
import weakref
import zlib
from pathlib import Path
from typing import Self

from streamer.errors import log


class Unpacked:
    """A temporary copy at `path`, which lasts as long as this object."""

    def __init__(self, packed: Path) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="neurotide-"), packed.name)
        weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)
        with gzip.open(packed) as source, self.path.open("wb") as copy:
            try:
                while piece := source.read1(1 << 16):
                    copy.write(piece)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                log.warning("%s is damaged, and is read as far as it unpacks.", packed.name)

    def __deepcopy__(self, _: object) -> Self:
        return self
