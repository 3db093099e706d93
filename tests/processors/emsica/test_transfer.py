import numpy as np
import pytest
from scipy.io import loadmat
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from neurotide import NeurotideError
from processors.emsica.transfer import align, carry, geometric_median
from processors.head import template_cortex
from processors.head.formats.surfaces import read_surface
from processors.head.meshes import as_cortex
from tests.processors.emsica.toy import TO_BRAINSTORM

# A region of the Desikan-Killiany atlas in the middle of each lobe, and all those of that lobe.
LOBES = {
    "rostralmiddlefrontal": "frontal pars precentral",
    "inferiorparietal": "parietal supramarginal postcentral precuneus",
    "middletemporal": "temporal bankssts fusiform",
    "lateraloccipital": "occipital lingual pericalcarine",
}


def test_the_geometric_median_ignores_an_outlier():
    points = np.vstack([np.eye(3), -np.eye(3), np.zeros((2, 3)), [[1000, 0, 0]]])
    assert np.linalg.norm(geometric_median(points)) < 1e-3


def test_a_hemisphere_in_other_axes_and_units_is_recognised():
    cortex, turn = template_cortex(), Rotation.from_rotvec([2.0, -1.0, 0.5])
    right = cortex.positions[10242:]
    triangles = cortex.triangles[len(cortex.triangles) // 2 :] - 10242
    aligned = align(turn.apply(right) * 39.4 + 100, triangles, cortex)
    assert aligned.hemisphere.all() and abs(aligned.positions - right).max() < 0.002
    with pytest.raises(NeurotideError, match="too small or flat"):
        align(right * [1, 1, 0], triangles, cortex)


def test_a_patch_goes_from_brainstorm_to_brainsuite_and_back(data):
    path = data / "anatomy/brainstorm/tess_cortex_pial_low.mat"
    positions, triangles = read_surface(path)
    ours = as_cortex(positions @ TO_BRAINSTORM.T, triangles)
    native, faces = read_surface(data / "anatomy/brainsuite/bci32kleft.dfs")
    theirs = align(native, faces, ours)
    atlases = {atlas["Name"]: atlas for atlas in loadmat(path, simplify_cells=True)["Atlas"]}
    regions = {s["Label"]: s["Vertices"] - 1 for s in atlases["Desikan-Killiany"]["Scouts"]}
    own = [regions[f"{name} L"] for name in LOBES]
    centres = [v[KDTree(positions[v]).query(positions[v].mean(axis=0))[1]] for v in own]
    maps = np.exp(-0.5 * (dijkstra(ours.adjacency, indices=centres, limit=0.03).T / 0.007) ** 2)

    there = carry(maps, ours, theirs)
    back = carry(there, theirs, ours)
    misses = ours.positions[back.argmax(axis=0)] - ours.positions[centres]
    assert np.linalg.norm(misses, axis=1).max() < 0.01
    assert not back[ours.hemisphere == 1].any()

    # The surface has no labels. Its axes are known to run right, forwards and up, so its bounding
    # box places a peak in the atlas, with no help from the alignment under test.
    left = np.flatnonzero(ours.hemisphere == 0)
    boxes = [
        (xyz - xyz.min(axis=0)) / np.ptp(xyz, axis=0) for xyz in (ours.positions[left], native)
    ]
    landed = left[KDTree(boxes[0]).query(boxes[1][there.argmax(axis=0)])[1]]
    for vertex, words in zip(landed, LOBES.values(), strict=True):
        (region,) = [name for name, vertices in regions.items() if vertex in vertices]
        assert any(word in region for word in words.split()), region
