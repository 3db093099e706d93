"""What the writer and the reader of XDF agree on."""

from enum import IntEnum

MAGIC = b"XDF:"
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
PENDING = 255  # the tag of a chunk that is still being written; readers skip tags they do not know

RECORDING_VERSION = 2  # of what neurotide adds to standard XDF
ROLE = "neurotide_role"  # in a stream's `desc`, since version 2: its `use`, `place` and `column`
SIGNAL, EVENTS, OTHER = "signal", "events", "other"  # the uses
GAPS_TYPE = "neurotide-gaps"  # a stream of (signal's stream id, samples before the gap, lost)
READY_TYPE = "neurotide-ready"  # a stream of (signal's stream id, sample at which feedback began)


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6
