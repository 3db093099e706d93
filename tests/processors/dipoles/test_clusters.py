import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from processors.dipoles.clusters import Clusters


def test_a_cluster_forms_with_its_tenth_accepted_dipole():
    clusters, rng = Clusters(0.01, 10), np.random.default_rng(0)
    assert clusters.add(0.0, np.zeros(3), accepted=False) == -1
    assert clusters.add(0.5, np.array([0.05, 0, 0]), accepted=True) == -1
    numbers = [clusters.add(time, rng.uniform(-0.003, 0.003, 3), True) for time in range(1, 13)]
    assert numbers == [-1] * 9 + [0] * 3
    assert clusters.membership.tolist() == [-1, -1] + [0] * 12
    table = clusters.table()
    assert (table["count"], table["first"], table["spread"]) == (12, 1, np.arange(12).std())


@given(st.integers(0, 1000))
def test_clusters_keep_their_radius_size_and_members(seed):
    rng, clusters = np.random.default_rng(seed), Clusters(0.01, 5)
    positions = rng.choice([0, 0.03], (80, 1)) + 0.005 * rng.standard_normal((80, 3))
    first = np.array([clusters.add(0.0, position, True) for position in positions])
    assert len(clusters) >= 2
    np.testing.assert_array_equal(first[first >= 0], clusters.membership[first >= 0])
    for centre, rows in zip(clusters.table()["position"], clusters.members(), strict=True):
        assert len(rows) >= 5
        assert np.linalg.norm(positions[rows] - centre, axis=1).max() <= 0.01
