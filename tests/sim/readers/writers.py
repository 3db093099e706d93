"""Files written from their formats' definitions, sharing no code with the readers."""

import struct

import numpy as np

GAP = "BAD_ACQ_SKIP"


def notes_of(raw):
    """(first sample, samples, label) of each annotation."""
    rate, notes = raw.info["sfreq"], raw.annotations
    rows = zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
    return [(round(onset * rate), round(span * rate), str(label)) for onset, span, label in rows]


def edf(signals, starts, notes=(), kind="EDF+D", seconds=1, units=None, declared=None):
    """`signals` maps labels to counts (record, sample). A count is a tenth of the unit."""
    width = 3 if kind[0] in "B2" else 2
    top, plus = 30000, "+" in kind
    labels = [*signals, *[f"{kind[:3]} Annotations"] * plus]
    units = [(units or {}).get(label, b"uV") for label in labels]
    sizes = [np.shape(counts)[1] for counts in signals.values()] + [60] * plus

    def cells(values, size):
        return b"".join(
            (v if isinstance(v, bytes) else str(v).encode()).ljust(size) for v in values
        )

    n = len(labels)
    out = (b"\xffBIOSEMI" if width == 3 else b"0       ") + cells(["X X X X", "Startdate X"], 80)
    out += cells(["02.03.21", "10.20.30", 256 * (n + 1)], 8) + cells([kind], 44)
    out += cells([len(starts) if declared is None else declared, seconds], 8) + cells([n], 4)
    out += cells(labels, 16) + cells([""] * n, 80) + cells(units, 8)
    out += b"".join(cells([limit] * n, 8) for limit in (-top / 10, top / 10, -top, top))
    out += cells([""] * n, 80) + cells(sizes, 8) + cells([""] * n, 32)
    records = []
    for record, start in enumerate(starts):
        for counts in signals.values():
            records.append(
                np.asarray(counts[record], "<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()
            )
        if plus:
            text = f"+{start:.6f}\x14\x14\0"
            text += "".join(f"+{t}\x14{label}\x14\0" for t, label in notes[record : record + 1])
            records.append(text.encode().ljust(60 * width, b"\0"))
    return out + b"".join(records)


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


XDF_START = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
BOUNDARY = chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))


def xdf_stream(number, name, labels, rate, kind="EEG", form="float32", unit="uV"):
    channels = "".join(f"<channel><label>{k}</label><unit>{unit}</unit></channel>" for k in labels)
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return chunk(2, struct.pack("<I", number) + xml.encode())


def xdf_offset(number, when, offset):
    return chunk(4, struct.pack("<Idd", number, when, offset))


def xdf_samples(number, rows, stamps):
    """A stamp of None is left out, as LabRecorder does with those that can be deduced."""
    parts = [struct.pack("<IBI", number, 4, len(rows))]
    for row, stamp in zip(rows, stamps, strict=True):
        parts.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
        text = isinstance(row, str)
        parts.append(
            bytes([1, len(row)]) + row.encode() if text else np.asarray(row, "<f4").tobytes()
        )
    return chunk(3, b"".join(parts))


def xdf_parts(seconds=6):
    """100 Hz; each value is its sample's number; a marker and a boundary every second."""
    parts = [XDF_START, xdf_stream(1, "amp", ["C3", "C4"], 100), xdf_offset(1, 50, 0)]
    parts += [xdf_stream(2, "cues", ["cue"], 0, "Markers", "string")]
    for second in range(seconds):
        numbers = np.arange(100) + 100 * second
        stamps = [50.0 + second, *[None] * 99] if second % 2 else 50 + numbers / 100
        parts += [xdf_samples(1, np.c_[numbers, -numbers], stamps)]
        parts += [xdf_samples(2, [f"cue {second}"], [50.5 + second]), BOUNDARY]
    return parts


def table(rows, header=None, separator=",", decimal=".", end="\n"):
    def cell(value):
        return value if isinstance(value, str) else str(value).replace(".", decimal)

    lines = [header] * bool(header) + list(rows)
    return "".join(separator.join(map(cell, line)) + end for line in lines)


def bci2000(values, codes):
    """Three channels at 250 Hz. `StimulusCode` begins at bit 1 of the states."""
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "StimulusCode 8 0 0 1",
        "[ Parameter Definition ]",
        "Source int SamplingRate= 250Hz 256 1 % // sample rate",
        "Source floatlist SourceChOffset= 3 10 0 -5 0 % % // in A/D units",
        "Source floatlist SourceChGain= 3 0.1 0.5muV 1mV 0.003 % %",
        "Source list ChannelNames= 3 C3 Cz EOG%20l % % %",
    ]
    rest = "".join(f"{line}\r\n" for line in (*lines, ""))
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 2 DataFormat= int16\r\n"
    header = first.format(len(first.format(0) + rest)) + rest
    return header.encode() + np.c_[values, 1 + 2 * codes].astype("<i2").tobytes()


def gdf(values, records):
    """GDF 2 with one sample in a record, at 250 Hz, whose counts are microvolts."""
    count = values.shape[1]
    start = bytearray(b"GDF 2.10".ljust(256, b"\0"))
    struct.pack_into("<H", start, 184, count + 1)
    struct.pack_into("<qIIH", start, 236, records, 1, 250, count)
    fields = [b"".join(f"E{i}".encode().ljust(16) for i in range(count)), bytes(86 * count)]
    fields += [struct.pack("<H", 4275) * count]
    fields += [struct.pack("<d", limit) * count for limit in (-1000, 1000, -1000, 1000)]
    fields += [
        bytes(80 * count),
        *(struct.pack("<I", n) * count for n in (1, 3)),
        bytes(32 * count),
    ]
    return bytes(start) + b"".join(fields) + values.astype("<i2").tobytes()
