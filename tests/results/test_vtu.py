from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st

from cefem import InputError
from cefem.files.vtu import write_series, write_vtu
from cefem.mesh import shapes
from cefem.mesh.cells import CELLS, KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_vtk_and_meshio_read_every_kind_of_cell_as_it_was(tmp_path, kind):
    dim = CELLS[kind].dim
    mesh = (shapes.rectangle if dim == 2 else shapes.box)(2, kind=kind)
    write_vtu(tmp_path / "a.vtu", mesh, {"position": mesh.points}, {"size": mesh.cell_volumes})
    padded = np.pad(mesh.points, ((0, 0), (0, 3 - dim)))
    read = meshio.read(tmp_path / "a.vtu")
    np.testing.assert_array_equal(read.points, padded)
    np.testing.assert_array_equal(read.point_data["position"], padded)
    np.testing.assert_array_equal(read.cells_dict[kind], mesh.blocks[0].nodes)
    grid = pyvista.read(tmp_path / "a.vtu").compute_cell_sizes()
    np.testing.assert_allclose(grid["Area" if dim == 2 else "Volume"], grid["size"])


@pytest.mark.parametrize("cells_up", [255, 300])
def test_arrays_of_one_compressed_block_and_of_several_are_read_exactly(tmp_path, cells_up):
    mesh = shapes.rectangle(511, cells_up)
    values = np.random.default_rng(0).normal(size=mesh.n_nodes)
    write_vtu(tmp_path / "a.vtu", mesh, {"v": values})
    np.testing.assert_array_equal(pyvista.read(tmp_path / "a.vtu")["v"], values)
    np.testing.assert_array_equal(meshio.read(tmp_path / "a.vtu").point_data["v"], values)


@given(st.text("<>&\"' aκ熱/]", min_size=1))
def test_a_name_stays_text(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("names") / "a.vtu"
    write_vtu(path, shapes.rectangle(1), {name: np.arange(4.0), "\x01": np.ones(4)})
    assert pyvista.read(path).point_data[name].tolist() == [0, 1, 2, 3]
    assert list(meshio.read(path).point_data) == [name, "\ufffd"]


def test_a_shorter_series_replaces_a_longer_one_and_spares_other_files(tmp_path):
    mesh, path = shapes.rectangle(1), tmp_path / "a.pvd"
    write_series(path, mesh, [1, 2, 3], [{"u": np.zeros(4)}] * 3)
    (tmp_path / "a_frames/mine.vtu").write_text("mine")
    frames = ({"u": np.full(4, time)} for time in (0.1, 0.25))
    write_series(path, mesh, [0.1, 0.25], frames, constant={"k": np.ones(4)})
    reader = pyvista.get_reader(path)
    assert reader.time_values == [0.1, 0.25]
    reader.set_active_time_value(0.25)
    assert (reader.read()[0]["u"][0], reader.read()[0]["k"][0]) == (0.25, 1)
    names = sorted(frame.name for frame in (tmp_path / "a_frames").iterdir())
    assert names == ["0000.vtu", "0001.vtu", "mine.vtu"]
    assert ElementTree.parse(path).getroot().get("cefem_format_version") == "1"


def test_an_array_of_the_wrong_length_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"u has shape \(3,\).*4 rows"):
        write_vtu(tmp_path / "a.vtu", shapes.rectangle(1), {"u": np.zeros(3)})
