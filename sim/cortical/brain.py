"""The template head under a set of sensors."""

from collections.abc import Sequence
from functools import cached_property

import mne
import numpy as np

from processors.head import Cortex, place_sensors
from processors.head.conductor import Conductor
from sim.cortical.noise import BrainNoise
from sim.cortical.sources import Source
from sim.info import describe
from streamer.chunk import Floats

_SOURCES, _MOMENT = 1000, 4e-9  # A·m each: about 300 fT and 6 µV at the sensors
_SENSOR_NOISE = {"eeg": 30e-9, "mag": 3e-15, "grad": 3e-13}  # for each √Hz
_HEAD_IN_HELMET = (0.0, 0.0, 0.055)  # m


def meg_info(rate: float, types: str | Sequence[str] = ("mag", "grad")) -> mne.Info:
    """The Neuromag helmet (102 magnetometers, 204 gradiometers), with the template head in it."""
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    kinds = helmet.get_channel_types()
    picks = [i for i, kind in enumerate(kinds) if kind in types]
    info = mne.create_info([helmet.ch_names[i] for i in picks], rate, [kinds[i] for i in picks])
    for channel, pick in zip(info["chs"], picks, strict=True):
        channel.update({key: helmet["chs"][pick][key] for key in ("loc", "coil_type")})
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*_HEAD_IN_HELMET))
    return info


class Brain:
    """Turns sources into signals on the channels of `info`. Those with no position stay zero.

    With `keep`, fields go through the disk cache, so that a scenario starts at once the next time.
    """

    def __init__(self, info: mne.Info, keep: bool = False) -> None:
        self.info, self._keep = info, keep
        self._conductor = Conductor(place_sensors(describe(info, "simulation"), fewest=1))

    @cached_property
    def cortex(self) -> Cortex:
        """327,684 vertices, about 0.8 mm apart."""
        return self._conductor.cortex(subdivisions=2)

    def fields(self, positions: Floats, normals: Floats) -> Floats:
        """(dipole, channel) for 1 A·m."""
        free = self._conductor.lead_field(positions, project=False, keep=self._keep)
        fields = np.zeros((len(positions), len(self.info.ch_names)))
        fields[:, self._conductor.sensors.picks] = np.einsum("vx,vxc->vc", normals, free)
        return fields

    def signals(self, sources: Sequence[Source], times: Floats) -> list[Floats]:
        """(time, channel) of each source, for 1 A·m. One call for many is far quicker than many."""
        fields = self.fields(
            np.vstack([source.positions for source in sources]),
            np.vstack([source.normals for source in sources]),
        )
        parts = np.split(fields, np.cumsum([len(source.positions) for source in sources])[:-1])
        return [source.courses(times) @ part for source, part in zip(sources, parts, strict=True)]

    def noise(self, rng: np.random.Generator, sensor_noise: bool = True) -> BrainNoise:
        """From 1,000 random sources. The paper's has no `sensor_noise`; every real sensor does."""
        chosen = rng.choice(len(self.cortex), _SOURCES, replace=False)
        fields = _MOMENT * self.fields(self.cortex.positions[chosen], self.cortex.normals[chosen])
        rate = self.info["sfreq"]
        density = np.array([_SENSOR_NOISE.get(kind, 0.0) for kind in self.info.get_channel_types()])
        return BrainNoise(fields, sensor_noise * density * np.sqrt(rate / 2), rate, rng)


def snr(event: Floats, background: Floats) -> float:
    """The paper's: the event's RMS on its five strongest channels, over the background's on them.

    Both are (sample, channel), on channels of one type, and the background has no offset.
    """
    power = (event**2).mean(axis=0)
    strongest = np.argsort(power)[-5:]
    return float(np.sqrt(power[strongest].mean() / (background[:, strongest] ** 2).mean()))
