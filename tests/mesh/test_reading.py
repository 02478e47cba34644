import meshio
import numpy as np
import pytest

from cefem import InputError
from cefem.mesh import read_mesh, shapes
from cefem.mesh.cells import KINDS

OGS = "square_1e2_pcs_0_ts_1_t_1.000000.vtu"


@pytest.mark.parametrize(
    ("name", "volume", "regions", "boundaries"),
    [
        ("cooks_tri_mesh.xdmf", 1440, {}, []),
        ("cook_unstructured.msh", 1440, {}, []),
        ("insulated-2.2.msh", 27.854364, {"wire": 45, "insulation": 66}, ["convection"]),
        ("insulated-4.1.msh", 27.854364, {"wire": 45, "insulation": 66}, ["convection"]),
        ("tagged_gmsh4.msh", 0.55, {"all": 80}, ["tagged", "test"]),
        ("mixedtriquad.msh", 0.386444, {"domain": 52}, ["boundary"]),
        ("quadratic_tri.msh", 0.785389, {}, []),
        ("beams.msh", 0.12, {"all": 851}, ["fixed"]),
        (
            "compact_tension.inp",
            1604.1283,
            {"Symmetry": 53, "Hole": 38, "CrackZone": 631},
            ["Symmetry", "Hole", "CrackZone"],
        ),
        (OGS, 1, {"0": 100}, []),
    ],
)
def test_meshes_of_other_tools_have_their_size_and_groups(
    shared, name, volume, regions, boundaries
):
    mesh = read_mesh(shared(f"meshes/{name}"))
    assert mesh.volume == pytest.approx(volume, rel=1e-6)
    assert {name: len(cells) for name, cells in mesh.regions.items()} == regions
    assert list(mesh.boundaries) == boundaries
    assert all(len(mesh.select_facets(name)) for name in boundaries)


@pytest.mark.parametrize(
    ("name", "message"), [("twoinstances.inp", "Part-1-1, Part-1-2"), ("cylinder.med", "pyramid")]
)
def test_unusable_meshes_are_refused_by_name(shared, name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_mesh(shared(f"meshes/{name}"))


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("Gmsh is not installed, or lacks its system libraries")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(("version", "save_all"), [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_every_way_gmsh_saves_gives_the_same_groups(gmsh, tmp_path, version, binary, save_all):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], 1, "body")
    gmsh.model.addPhysicalGroup(3, [1], 7)
    gmsh.model.addPhysicalGroup(2, [1], 1, "linke Fläche")
    gmsh.model.addPhysicalGroup(2, [1, 2], 2, "body")
    gmsh.model.addPhysicalGroup(0, [2], 1, "pin")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    for name, value in {"MshFileVersion": version, "Binary": binary, "SaveAll": save_all}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(tmp_path / "box.msh"))
    mesh = read_mesh(tmp_path / "box.msh")
    assert mesh.volume == pytest.approx(6)
    assert {name: len(cells) for name, cells in mesh.regions.items()} == dict.fromkeys(
        ["body", "7"], mesh.n_cells
    )
    assert (mesh.select_facets("linke Fläche") == mesh.select_facets({"x": 0})).all()
    assert set(mesh.points[mesh.select_nodes("body"), 0]) == {0, 1}
    assert mesh.points[mesh.select_nodes("pin")].tolist() == [[0, 0, 0]]


@pytest.mark.parametrize("suffix", ["msh", "inp", "vtk", "med"])
@pytest.mark.parametrize("recombine", [0, 1])
def test_curved_solids_exported_by_gmsh_keep_their_volume(gmsh, tmp_path, suffix, recombine):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.extrude([(2, 1)], 0, 0, 2, [2], recombine=bool(recombine))
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="body")
    gmsh.model.addPhysicalGroup(2, [1], name="base")
    for name, value in {"RecombineAll": recombine, "SecondOrderIncomplete": 1}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / f"rod.{suffix}"))
    mesh = read_mesh(tmp_path / f"rod.{suffix}")
    assert mesh.volume == pytest.approx(2 * np.pi, rel=1e-3)
    assert (
        mesh.select_facets("2" if suffix == "vtk" else "base") == mesh.select_facets({"z": 0})
    ).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["gmsh", "gmsh22", "vtu"])
def test_what_meshio_writes_is_read_back(tmp_path, kind, form):
    grid = (shapes.box if "hex" in kind or "tet" in kind else shapes.rectangle)(2, kind=kind)
    path = tmp_path / f"grid.{'vtu' if form == 'vtu' else 'msh'}"
    meshio.write_points_cells(
        path,
        np.pad(grid.points, [(0, 0), (0, 3 - grid.dim)]),
        {kind: grid.blocks[0].nodes},
        point_data={"x": grid.points[:, 0].copy()},
        cell_data={"zone": [np.arange(grid.n_cells) % 2 + 0.0]},
        file_format=form,
    )
    mesh = read_mesh(path, regions="zone")
    assert (mesh.blocks[0].nodes == grid.blocks[0].nodes).all()
    assert (mesh.point_data["x"] == grid.points[:, 0]).all()
    assert (mesh.regions["1"] == np.arange(1, grid.n_cells, 2)).all()


GAPS = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
9000000000 0 1 5
7 0 0 5
30 9 9 9
12 1 0 5
$EndNodes
$Elements
1
44 2 0 7 12 9000000000
$EndElements
$NodeData
1
"k"
0
3
0
1
3
7 0.7
12 1.2
9000000000 9
$EndNodeData
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_ids_with_gaps_keep_the_order_of_nodes_and_place_data_by_id(tmp_path, newline):
    (tmp_path / "gaps.msh").write_text(GAPS, newline=newline)
    mesh = read_mesh(tmp_path / "gaps.msh")
    assert mesh.points.tolist() == [[0, 1], [0, 0], [9, 9], [1, 0]]
    assert mesh.point_data["k"][mesh.used].tolist() == [9, 0.7, 1.2]


DECK = """*Part, name=unused
*Node
1, 50., 50.
*End Part
*Part, name=plate
*Include, input=nodes.inp
*Element, type=CPE3, elset=Tip
7, 20, 50, 30
*ELEMENT, TYPE=CPE4R, ELSET=Root
** a comment among the data
3, 10, 20,
30, 40
*Elset, elset=both
tip, root
*Elset, elset=_s, internal
3,
*Surface, type=ELEMENT, name=top
_s, S3
*End Part
*Assembly, name=A
*Instance, name=plate-1, part=plate
10., 0., 0.
10., 0., 0., 10., 0., 1., 90.
*End Instance
*Node
10, 7., 7., 7.
*Nset, nset=reference
10
*Nset, nset=held, instance=plate-1, generate
10, 40, 30
*End Assembly
"""


def test_an_abaqus_deck_is_read_with_its_sets_surfaces_and_placement(tmp_path):
    (tmp_path / "nodes.inp").write_text("*Node\n10,0,0\n20,1,0\n*Node\n30,1,1\n40,0,1\n50,2,.5\n")
    (tmp_path / "deck.inp").write_text(DECK)
    mesh = read_mesh(tmp_path / "deck.inp")
    assert mesh.points == pytest.approx(np.array([[10, 0], [10, 1], [9, 1], [9, 0], [9.5, 2]]))
    areas = {name: mesh.cell_volumes[cells].sum() for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({"Tip": 0.5, "Root": 1, "both": 1.5})
    assert {name: mesh.select_nodes(name).tolist() for name in mesh.boundaries} == {
        "held": [0, 3],
        "top": [2, 3],
    }


@pytest.mark.parametrize(
    ("kind", "name", "sides"),
    [
        ("hexahedron", "C3D8", ["1234", "5678", "1256", "2367", "3478", "1458"]),
        ("tetra", "C3D4", ["123", "124", "234", "134"]),
    ],
)
def test_abaqus_sides_are_those_of_its_manual(tmp_path, kind, name, sides):
    from cefem.mesh.cells import CELLS

    nodes = [f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(CELLS[kind].nodes)]
    lines = ["*Node", *nodes, f"*Element, type={name}", ",".join("112345678"[: len(nodes) + 1])]
    lines += [f"*Surface, name={side}\n1, S{i + 1}" for i, side in enumerate(sides)]
    (tmp_path / "one.inp").write_text("\n".join(lines))
    mesh = read_mesh(tmp_path / "one.inp")
    assert ["".join(map(str, mesh.select_nodes(side) + 1)) for side in sides] == sides


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("empty.msh", "", "cannot be read"),
        ("words.vtu", "not a mesh", "cannot be read"),
        ("words.xdmf", "<a/>", "cannot be read"),
        ("part.step", "ISO", "no known mesh format"),
        ("cut.msh", GAPS[:60], "ends too early"),
        ("lost.msh", GAPS.replace("0 7 12", "0 8 12"), "node 8 is used but never defined"),
        ("short.msh", GAPS.replace("0 7 12", "0 12"), "element 44 .* 3 nodes"),
        ("twice.msh", GAPS.replace("30 9", "7 9"), "node 7 is defined twice"),
        ("tilted.msh", GAPS.replace("1 0 5", "1 0 6"), "plane z = constant"),
        ("lines.msh", GAPS.replace("44 2 0 7", "44 1 0"), "Physical Surface"),
        ("huge.msh", GAPS.replace("\n4\n", "\n4000000000\n"), "about 800 GB"),
        ("huge.vtu", '<Piece NumberOfPoints="4000000000">', "about 800 GB"),
        ("ring.inp", "*Node\n1,0,0\n*Element,type=CAX4\n1,1,1,1,1", "axisymmetric"),
        ("loop.inp", "*Include, input=loop.inp", "includes itself"),
    ],
)
def test_a_bad_file_gets_a_message_with_its_name(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")
