"""The fit against the posterior as it is written down."""

import numpy as np
import pytest

from processors.emsica import fit as fitting
from processors.emsica import prior as constants
from processors.emsica.fit import START_COST, finish, infomax_rounds, joint_rounds
from processors.emsica.patches import patches
from processors.emsica.prior import MapPrior
from processors.emsica.unmixing import Likelihood, with_prior
from tests.processors.emsica import toy

K = 4


def infomax(data):
    return finish(infomax_rounds(data))


def joint_fit(ascent, prior, **options):
    return finish(joint_rounds(ascent, prior, **options))


def log_posterior(loads, centres, weights, prior, data, kinds):
    """For the mean sample: Σ log p(s) − log|det LB| + Σ log p(b), with s = (LB)⁻¹x."""
    mixing = prior.fields[:, :K].T @ loads.T
    s = data @ np.linalg.inv(mixing).T
    value = np.log(np.exp(-(s**2)) * np.cosh(s) ** (-2 * kinds)).sum() / len(data)
    value -= np.log(abs(np.linalg.det(mixing)))
    for c, centre, weight in zip(loads, centres, weights, strict=True):
        far = 1 - np.exp(-((prior.places - centre) ** 2).sum(1) / (2 * constants.RADIUS**2))
        alpha, beta = 1 + constants.FAR_SPARSE * far, constants.RIDGE + constants.FAR_RIDGE * far
        log_cosh = np.logaddexp(c / prior.knee, -c / prior.knee) - np.log(2)
        outside = prior.fields[:, K:].T @ c
        cost = alpha @ (prior.knee * log_cosh) + beta @ c**2 / 2
        value -= weight * (cost + constants.LEAK * outside @ outside / 2)
    return value


def slope(function, at, direction, step=1e-6):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


@pytest.fixture(scope="module")
def problem():
    """White data, and the prior, with three axes beyond the kept ones."""
    data = toy.signals(10)[0]
    powers, axes = np.linalg.eigh(np.cov(data.T))
    rows = (axes / np.sqrt(powers)).T[::-1]
    prior = MapPrior(
        toy.fixed() @ rows[: K + 3].T, toy.fixed().std(axis=1), toy.cortex().positions, K
    )
    return (data - data.mean(axis=0)) @ rows[:K].T, prior


def test_the_gradient_agrees_with_finite_differences_of_the_posterior(problem):
    data, prior = problem
    rng, likelihood = np.random.default_rng(0), Likelihood(data)
    likelihood.kinds = np.array([1.0, -1, 1, 1])
    point = likelihood.at(0.5 * np.eye(K) + 0.1 * rng.standard_normal((K, K)))
    maps, weights = prior.start(point.mixing), rng.uniform(0.01, 0.1, K)
    for _ in range(400):  # to the best maps for this unmixing, where the bound is exact
        inverses = prior.inverses(maps.variances)
        maps = prior.at(prior.loads(maps.variances, inverses, point.mixing), maps.centres)
    gradient = with_prior(point, weights[:, None, None] * inverses[:, :K])[1]

    def plain(loads):
        return log_posterior(loads, maps.centres, weights, prior, data, likelihood.kinds)

    assert plain(maps.loads) == pytest.approx(point.value - weights @ maps.costs, rel=1e-10)
    for direction in rng.standard_normal((5, *maps.loads.shape)) / 20:
        relative = -point.unmixing @ prior.fields[:, :K].T @ direction.T
        expected = slope(plain, maps.loads, direction)
        assert np.vdot(gradient, relative) == pytest.approx(expected, rel=1e-4)
        assert np.vdot(point.gradient, relative) != pytest.approx(expected, rel=1e-3)


def test_the_posterior_never_falls_and_both_maps_and_unmixing_move(problem):
    data, prior = problem
    ascent = infomax(data)
    start = ascent.point
    first = prior.start(start.mixing)
    fit = joint_fit(ascent, prior)
    weights, kinds = START_COST / first.costs, ascent.likelihood.kinds
    before = log_posterior(first.loads, first.centres, weights, prior, data, kinds)
    assert fit.converged and fit.posterior[0] == pytest.approx(before)
    assert (np.diff(fit.posterior) >= 0).all()
    assert fit.posterior[-1] > joint_fit(infomax(data), prior, steps=0).posterior[-1] > before
    assert abs(fit.unmixing @ start.mixing - np.eye(K)).max() > 1e-3
    np.testing.assert_allclose(
        fit.unmixing @ prior.fields[:, :K].T @ fit.loads.T, np.eye(K), atol=1e-9
    )


def test_a_fit_that_is_cut_short_has_not_converged(problem, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_ROUNDS", 4)
    assert not joint_fit(infomax(problem[0]), problem[1]).converged


def test_infomax_separates_steady_rhythms_as_well_as_bursts():
    rng, time = np.random.default_rng(1), np.arange(4000)
    sources = np.column_stack(
        [np.sin(0.3 * time), np.sin(0.71 * time), *rng.laplace(size=(2, 4000))]
    )
    turn = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    ascent = infomax(sources / sources.std(axis=0) @ turn.T)
    found = abs(ascent.point.unmixing @ turn)
    assert (found.max(axis=1) > 0.99 * np.linalg.norm(found, axis=1)).all()
    assert sorted(ascent.likelihood.kinds) == [-1, -1, 1, 1]


def test_patches_cover_the_cortex_and_keep_to_their_hemisphere():
    cortex = toy.cortex()
    basis = patches(cortex, width=0.015)
    np.testing.assert_allclose(basis.sum(axis=1), 1)
    assert basis.shape[0] < len(cortex) / 2 and basis.sum(axis=0).min() > 0
    assert set(np.round(basis @ cortex.hemisphere, 9)) == {0, 1}
