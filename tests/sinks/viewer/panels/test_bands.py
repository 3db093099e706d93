import numpy as np
import pytest

import neurotide
from sinks.viewer import style
from sinks.viewer.panels.bands.raster import BAD
from sinks.viewer.panels.bands.scalogram import SHADES
from sinks.viewer.panels.bands.strip import BLANK
from streamer.chunk import Gap
from tests.sinks.viewer.harness import viewing
from tests.support import make_raw

RATE, THETA, ALPHA = 100, 1, 2


def tones(seconds, freqs):
    return 2e-5 * np.sin(2 * np.pi * np.outer(np.arange(seconds * RATE) / RATE, freqs))


def times_of(strip):
    """Of the image's columns, in seconds from now, as they lie on the plot."""
    area, count = strip.image.mapRectToView(strip.image.boundingRect()), strip.image.width()
    return area.left() + (np.arange(count) + 0.5) * area.width() / count


@pytest.mark.parametrize("mode", ["live", "exact"])
def test_the_scalogram_puts_a_burst_at_its_time_and_frequency(mode):
    time = np.arange(12 * RATE) / RATE
    data = tones(12, [4, 20]) * np.exp(-(((time - 5) / 0.5) ** 2))[:, None]
    with viewing([{"use": "bands", "mode": mode}], make_raw(data, RATE)) as rig:
        rig.play()
        panel = rig.panel("bands")
        for label, hertz in (("E1", 4), ("E2", 20)):
            rig.window.view.choose(label)
            rig.draw()
            image, times = panel.scalogram.image.image, times_of(panel.scalogram)
            freqs = panel.scalogram.freqs.repeat(2)
            shades = np.where(image < SHADES, image, 0).astype(float)
            assert np.average(times, weights=shades.sum(axis=0)) == pytest.approx(-7, abs=0.06)
            skeleton = freqs[image[:, np.abs(times + 7).argmin()] == SHADES]
            assert skeleton.mean() == pytest.approx(hertz, rel=0.06)
        newest = panel.scalogram.plot.viewRange()[0][1]
        assert newest == -panel.schema.attrs["delay"] == pytest.approx(times[-1], abs=0.03)


def test_raster_and_maps_show_each_channels_band_with_gaps_and_bad_samples():
    data = tones(14, [10, 6, 10, 6])
    data[-300:, 3] = np.nan
    with viewing("bands", make_raw(data, RATE, ["Oz", "Fz", "<i>x", "Cz"])) as rig:
        rig.play(5)
        rig.engine.feed(Gap(500, 100, "dropout"))
        rig.at += 100
        rig.play()
        panel = rig.panel("bands")
        codes, times = panel.raster.image.image, times_of(panel.raster)
        assert panel.raster.order.tolist() == [1, 3, 0, 2]
        assert codes[:, -2].tolist() == [THETA, BAD, ALPHA, ALPHA]
        assert (codes[:, (times > -8.95) & (times < -8.05)] == BLANK).all()
        pixels = panel.maps.dominant.pixels
        middle = len(pixels) // 2
        assert (pixels[10:40, middle] == style.rgba(style.category(THETA))).all(axis=1).any()
        assert (pixels[-30:-10, middle] == style.rgba(style.category(ALPHA))).all()
        assert "1 of 4 channels have no position" in panel.notes[2].text()


def test_own_bands_a_stored_scalogram_and_one_flat_channel_without_a_position():
    step = {"use": "bands", "scalogram": True, "freqs": [5, 7, 30], "bands": {"<b>": [6, 9]}}
    with viewing([step | {"channels": ["E2"]}], make_raw(tones(3, [7, 0]), RATE)) as rig:
        rig.play()
        panel = rig.panel("bands")
        assert set(np.unique(panel.scalogram.image.image)) == {0, BLANK}
        assert "Scalogram of E2 (this step lacks E1)" in panel.notes[0].text()
        assert panel.maps.isHidden()
        assert "No scalp maps" in panel.notes[2].text()


def test_meg_is_mapped_one_type_of_sensor_at_a_time(data):
    with viewing(
        "bands", neurotide.read(data / "meg/sample/sample_audvis_trunc_raw_sss.fif")
    ) as rig:
        rig.play()
        panel = rig.panel("bands")
        for kind, count in (("mag", 102), ("grad", 204), ("eeg", 60)):
            panel.kinds.setCurrentText(kind)
            rig.draw()
            assert len(panel.raster.image.image) == len(panel.maps.dominant.scalp.xy) == count
            assert panel.maps.intensities[ALPHA].pixels is not None


def test_closed_eyes_show_alpha_at_the_back_of_the_head(data):
    with viewing("bands", neurotide.read(data / "eegmmidb/S001R02.edf").crop(0, 40)) as rig:
        panel, brighter = rig.panel("bands"), []
        for _ in range(10):
            rig.play(4, chunk=1)
            green = panel.maps.intensities[ALPHA].pixels[..., 1]  # rises along the colour scale
            brighter.append(green[38:44, 16:32].mean() > green[4:10, 16:32].mean())
        assert sum(brighter) >= 9
