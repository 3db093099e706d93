import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.linear_model import Lasso

from processors.dipoles.background import Segments
from processors.head import template_cortex
from processors.waves.basis import PERIOD, node_spectra
from processors.waves.direction import principal_direction
from processors.waves.lasso import best_of, solve_all
from processors.waves.paths import DELAYS, NODES, along, paths_from
from sim.cortical import travelling


def problems(seed, count, likeness):
    """Unit waves (problem, 7, value), the last the sum of the others, and data (onset, value)."""
    rng = np.random.default_rng(seed)
    common = rng.standard_normal(40)
    waves = rng.standard_normal((count, 6, 40)) + likeness * common
    waves = np.concatenate([waves, waves.sum(axis=1, keepdims=True)], axis=1)
    waves /= np.linalg.norm(waves, axis=2, keepdims=True)
    data = rng.standard_normal((3, 40)) + rng.uniform(0, 5, (3, 7)) @ waves[0]
    return waves, data * rng.choice([-1, 1])


def solved(waves, data, penalty):
    products = np.ascontiguousarray(data @ waves.mT)
    every = np.ones(products.shape[:2], bool)
    return solve_all(waves @ waves.mT, products, np.full(len(waves), penalty), every)


@given(st.integers(0, 1000), st.sampled_from([0.0, 2.0]))
def test_the_lasso_is_scikit_learns(seed, likeness):
    waves, data = problems(seed, 1, likeness)
    explained, alphas = solved(waves, data, 1.5)
    lasso = Lasso(1.5 / 40, positive=True, fit_intercept=False, tol=1e-12, max_iter=100_000)
    for onset, y in enumerate(data):
        fits = [sign * lasso.fit(waves[0].T, sign * y).coef_ @ waves[0] for sign in (1, -1)]
        best = min(fits, key=lambda fit: np.linalg.norm(y - fit))
        np.testing.assert_allclose(alphas[0, onset] @ waves[0], best, atol=1e-5)
        assert explained[0, onset] == pytest.approx(y @ y - (y - best) @ (y - best), abs=1e-4)


@given(st.integers(0, 1000))
def test_waves_that_are_all_but_equal_are_solved(seed):
    waves, data = problems(seed, 1, 1000.0)
    left = min(nnls(waves[0].T, sign * data[0])[1] for sign in (1, -1))
    assert solved(waves, data, 1e-9)[0][0, 0] == pytest.approx(data[0] @ data[0] - left**2, 1e-5)


@given(st.integers(0, 1000), st.sampled_from([0.0, 2.0, 1000.0]))
def test_the_bound_never_drops_the_winner(seed, likeness):
    waves, data = problems(seed, 50, likeness)
    products = np.ascontiguousarray(data @ waves.mT)
    winner = best_of(waves @ waves.mT, products, np.full(50, 2.0))
    assert winner == solved(waves, data, 2.0)[0].max(axis=1).argmax()


@given(st.integers(0, 20483))
def test_paths_and_nodes_are_those_of_a_plain_walk(start):
    cortex = template_cortex()
    vertices, covered = paths_from(cortex, np.array([start]), 0.8 * 0.02)
    nodes = along(vertices, covered, cortex.positions, np.array([0.01, 0.8]), np.eye(NODES))[0]
    neighbours = cortex.adjacency[[start]].indices
    normal = cortex.normals[neighbours].sum(axis=0)
    np.testing.assert_array_equal(vertices[0, :, 1], neighbours)
    for direction, neighbour in enumerate(neighbours):
        step = cortex.positions[neighbour] - cortex.positions[start]
        heading = step - normal * (normal @ step) / (normal @ normal)
        for row, speed in enumerate((0.01, 0.8)):
            plain = travelling(cortex, start, heading, speed).positions
            np.testing.assert_allclose(nodes[row, direction], plain, atol=1e-9)


@pytest.mark.parametrize("course", ["pulse", "periodic"])
def test_node_spectra_are_those_of_the_courses(course):
    segments = Segments(20_000.0)
    t = segments.times[:, None]
    lasts = abs(t - (DELAYS if course == "pulse" else 0.01)) < PERIOD / 2
    courses = lasts * (1 + np.cos(2 * np.pi * (t - DELAYS) / PERIOD)) / NODES
    ours = node_spectra(segments.freqs, course, PERIOD)
    np.testing.assert_allclose(ours, segments.spectrum(courses), atol=0.01 * abs(ours).max())


def test_the_direction_keeps_its_sign():
    line = np.linspace(0, 1, NODES)[:, None]
    nodes = np.array([line * [1, 0, 0], line * [-1, 0, 0], line * [0, 1, 0]])
    np.testing.assert_allclose(principal_direction(nodes, np.array([1, 3, 0.5])), [-1, 0, 0])
