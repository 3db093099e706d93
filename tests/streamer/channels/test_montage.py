"""Files of electrode positions."""

import mne
import numpy as np
import pytest

from neurotide import NeurotideError
from streamer.channels.montage import read_montage
from streamer.channels.positions import standard_positions

SITES = {name: standard_positions()[name].round(4) for name in ("Fp1", "C3", "Cz", "T8", "O2")}


def assert_sites(path, atol=1e-9):
    found = read_montage(path)
    assert list(found) == list(SITES)
    np.testing.assert_allclose(list(found.values()), list(SITES.values()), atol=atol)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", "\t,", " .", " ,", "|."])
@pytest.mark.parametrize(
    ("header", "factor"), [("name x y z", 1), ("LABEL X Y Z", 1000), ("", 100)]
)
def test_a_table_gives_the_same_however_it_is_saved(
    tmp_path, encoding, separator, mark, header, factor
):
    rows = [
        [name, *(f"{factor * v:.4f}".replace(".", mark) for v in xyz)]
        for name, xyz in SITES.items()
    ]
    lines = [separator.join(row) for row in [header.split(), [], *rows, ["Réf", *["n/a"] * 3], []]]
    (path := tmp_path / "cap.CSV").write_bytes("\r\n".join(lines).encode(encoding))
    assert_sites(path)


def test_axes_with_the_nose_along_x_are_turned(tmp_path):
    lines = [f"{name},{y},{-x},{z}" for name, (x, y, z) in SITES.items()]
    (path := tmp_path / "cap.csv").write_text("\n".join(["name,x,y,z", *lines]))
    assert_sites(path)


def test_public_montages(data, tmp_path):
    ced = read_montage(data / "formats/montage/Standard-10-20-Cap19.ced")
    assert len(ced) == 19
    np.testing.assert_allclose(ced["Fp1"], 0.095 * np.array([-0.309, 0.95, -0.0349]), atol=1e-4)
    bids = read_montage(path := data / "formats/montage/captrak_electrodes.tsv")
    rows = [line.split("\t") for line in path.read_text().splitlines()[1:]]
    assert bids == {row[0]: tuple(map(float, row[1:4])) for row in rows if row[1] != "n/a"}
    locs = data / "formats/eeglab/eeglab_chan32.locs"
    (odd := tmp_path / "A.LOCS").write_text(locs.read_text().replace("\n", "\n\n"), "utf-16")
    theirs = mne.channels.read_custom_montage(locs).get_positions()["ch_pos"]
    np.testing.assert_allclose(list(read_montage(odd).values()), list(theirs.values()))


def test_a_position_that_cannot_be_read_is_named_and_one_that_is_absent_is_not(tmp_path, caplog):
    (path := tmp_path / "cap.csv").write_text("name,x,y,z\nA,0,0,0.1\nB,(0.1),0,0\nC,n/a,n/a,n/a")
    assert list(read_montage(path)) == ["A"] and "positions of B are not" in caplog.text


def test_what_is_no_montage_is_explained(tmp_path):
    (path := tmp_path / "notes.csv").write_text("name,x,y,z\nCz,up,there,\n")
    with pytest.raises(NeurotideError, match="no row has a position"):
        read_montage(path)
