import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors.fns.correlator import Correlator, Size
from tests.processors.fns import direct


def frame(window, size, pairs=((0, 1),), **options):
    correlator = Correlator(size, np.array(pairs), range(len(pairs)), **options)
    return correlator(np.ascontiguousarray(window.T), np.zeros(window.shape[1], bool))


@st.composite
def sizes(draw):
    window = draw(st.integers(16, 90))
    tau_max = draw(st.integers(1, window // 2))
    return Size(window, tau_max, draw(st.integers(0, window // 2 - tau_max)))


@settings(max_examples=60)
@given(sizes(), st.integers(0, 1000))
def test_surface_and_summaries_are_the_direct_sums(size, seed):
    window = direct.walks(size.window, 2, seed)
    ours, q = frame(window, size), direct.surface(*window.T, *size[1:])
    np.testing.assert_allclose(ours.q[0], q, atol=1e-7)
    np.testing.assert_allclose(np.ravel(ours[:3]), direct.summaries(q), atol=1e-10)


def test_blocks_of_channels_and_threads_change_nothing():
    window, size = direct.walks(100, 70), Size(100, 25, 25)
    pairs = np.transpose(np.triu_indices(70, 1))
    pairs[::3] = pairs[::3, ::-1]
    alone, shared = (frame(window, size, pairs, workers=workers) for workers in (1, 3))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)
    for number in range(0, len(pairs), 97):
        q = direct.surface(*window.T[pairs[number]], 25, 25)
        np.testing.assert_allclose(shared.q[number], q, atol=1e-7)
        np.testing.assert_allclose(shared.asymmetry[number], direct.summaries(q)[0])


def tones(window):
    """At τ = 20 and 40 only a trace of noise is left."""
    return np.sin(2 * np.pi * np.arange(200) / 20)[:, None] + 1e-3 * window


def with_pop(at):
    return lambda window: window + 100.0 * (np.arange(200) == at)[:, None]


@pytest.mark.parametrize("spoil", [tones, with_pop(0), with_pop(199), with_pop(90)])
def test_signals_that_cancel_in_the_expansion(spoil):
    window = spoil(direct.walks(200, 2))
    q = direct.surface(*window.T, 50, 50)
    np.testing.assert_allclose(frame(window, Size(200, 50, 50)).q[0], q, atol=1e-6)


def test_a_pure_tone_gives_zero_at_its_period_and_the_shortest_lag():
    phase = 2 * np.pi * (np.arange(200)[:, None] - [0, 3]) / 20
    ours = frame(np.sin(phase), Size(200, 50, 50))
    assert not ours.q[0, [19, 39]].any()
    assert (ours.lag[0], ours.peak[0]) == (3, pytest.approx(1))


@pytest.mark.parametrize("scale", [1e-170, 1e-15, 7.0, 1e17])
def test_any_scale(scale):
    window, size = direct.walks(80, 2), Size(80, 20, 20)
    for ours, plain in zip(frame(window * [scale, 1], size), frame(window, size), strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-7)
