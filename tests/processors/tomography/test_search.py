import mne
import numpy as np
import pytest

import neurotide
from processors.head.conductor import Conductor
from processors.head.template import sphere_through, surface, template_cortex
from processors.tomography.locator import weighted_rows
from processors.tomography.oscillations import fourier, split
from processors.tomography.search import Search
from processors.tomography.volume.grid import Grid, transform
from processors.tomography.volume.space import load_space
from sim.info import describe
from tests.processors.tomography import reference
from tests.processors.tomography.heads import fields, helmet


def searching(info, spacing):
    space = load_space("template", None, describe(info, "test"), None)
    rows = weighted_rows(space.sensors)
    return space, rows, Search.through(space, Grid(space, spacing), rows)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def errors(ours, theirs):
    """Of each cell's lead field, after one common factor."""
    scale = np.vdot(ours, theirs) / np.vdot(ours, ours)
    return np.linalg.norm(scale * ours - theirs, axis=(1, 2)) / np.linalg.norm(theirs, axis=(1, 2))


@pytest.fixture(scope="module")
def points():
    """Point magnetometers, for which the paper's equation holds as it stands; in 4 mm cells."""
    info = helmet()
    for channel in info["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    _, rows, search = searching(info, 0.004)
    centre, to_head = sphere_through(surface("inner_skull")[0])[0], info["dev_head_t"]["trans"]
    places = np.array([channel["loc"] for channel in info["chs"]])
    coils, normals = places[:, :3] + to_head[:3, 3] - centre, places[:, 9:]
    exact = reference.sarvas(search.grid.positions(search.grid.cells()) - centre, coils, normals)
    return search, exact @ rows.T


def test_the_lead_field_is_that_of_sarvas(points):
    search, exact = points
    assert np.percentile(errors(search.lead_field(search.grid.cells()), exact), 99) < 0.005


def test_the_search_finds_what_the_papers_does_or_better(points):
    search, exact = points
    rng, cells = np.random.default_rng(1), search.grid.cells()
    clean = unit(np.einsum("px,pxr->pr", rng.normal(size=(100, 3)), rng.choice(exact, 100)))
    patterns = unit(clean + 0.2 * unit(rng.normal(size=clean.shape)))
    found, fit = search.locate(patterns)
    best, best_fit = reference.exhaustive(exact, patterns, 2)
    assert (found == cells[best]).mean() >= 0.97
    np.testing.assert_allclose(fit, best_fit, atol=1e-3)
    nearest, chi = reference.eight_directions(exact, patterns)
    assert (2 - 2 * np.sqrt(fit) <= chi + 1e-3).all()
    apart = np.linalg.norm(
        search.grid.positions(found) - search.grid.positions(cells[nearest]), axis=1
    )
    assert np.median(apart) <= 2 * 0.004


def test_a_pattern_of_zeros_has_no_cell(points):
    search, exact = points
    cells, fit = search.locate(np.stack([np.zeros(exact.shape[2]), unit(exact[999, 0])]))
    assert cells[0] == -1 and np.isnan(fit[0]) and np.isnan(search.grid.positions(cells)[0]).all()
    assert cells[1] == search.grid.cells()[999]


def test_mnes_dipoles_under_compensated_ctf_coils_come_back_within_a_cell(data):
    info = neurotide.read(data / "meg/ctf/somMDYO-18av.ds").info
    space, rows, search = searching(info, 0.001)
    rng, grid = np.random.default_rng(2), search.grid
    cells = rng.choice(grid.cells(), 200)
    places = np.vstack([grid.positions(cells), rng.choice(template_cortex().positions, 200)])
    coils = np.array(info.ch_names)[mne.pick_types(info, meg=True, ref_meg=False, exclude=())]
    exact = fields(info, places)[..., np.isin(coils, space.sensors.labels)] @ rows.T
    assert errors(search.lead_field(cells), exact[:200]).max() < 0.002
    found, fit = search.locate(unit(np.einsum("px,pxr->pr", rng.normal(size=(400, 3)), exact)))
    assert (found[:200] == cells).all()
    own = np.rint(transform(np.linalg.inv(grid.to_head), places))
    assert abs(grid.indices(found) - own).max() <= 1
    assert fit.min() > 0.999


def test_eeg_agrees_with_mnes_bem_and_with_exhaustive_search_on_a_recording(data):
    raw = neurotide.read(data / "eegmmidb/S002R01.edf")
    space, rows, search = searching(raw.info, 0.004)
    cells = search.grid.cells()
    some = np.random.default_rng(3).choice(cells, 150)
    some = some[space.depth(search.grid.positions(some)) > 0.006]
    exact = Conductor(space.sensors).lead_field(search.grid.positions(some)) @ rows.T
    assert np.median(errors(search.lead_field(some), exact)) < 0.005

    signal = raw.get_data(stop=320)[space.sensors.picks].T
    patterns = split(fourier(signal, range(2, 81)) @ rows.T).pattern.reshape(-1, len(rows))
    found, fit = search.locate(patterns)
    best, best_fit = reference.exhaustive(search.lead_field(cells), patterns, 3)
    same = found == cells[best]
    assert same.mean() >= 0.97
    np.testing.assert_allclose(fit[same], best_fit[same], atol=1e-5)
