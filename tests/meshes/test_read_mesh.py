"""`read_mesh` against the known sizes of the shapes in gmsh/, and on faulty files."""

import re
import struct
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import firedrake_mhd
from firedrake_mhd.errors import SetupError
from firedrake_mhd.meshes import boundary_names, read_mesh
from tests.marks import slow

MESHES = Path(__file__).parent / "gmsh"
# The measures of the domain, of its boundary, and of each named boundary.
PLATE = (2, 6, {"side walls": 4, "entrée": 1, "floor": 2})
STRIP = (6, 6, {"walls": 6, "floor": 3})
TORUS = (6, 0, {})
SIZES = {
    "plate_41": PLATE,
    "plate_41_binary_parametric": PLATE,
    "plate_41_save_all": PLATE,
    "plate_41_partitioned": PLATE,
    "plate_22": PLATE,
    "plate_22_binary": PLATE,
    "plate_22_parametric": PLATE,
    "plate_quadrilaterals": PLATE,
    "strip_41": STRIP,
    "strip_22_binary": STRIP,
    "strip_doubly_binary": TORUS,
    "strip_doubly_quadrilaterals": TORUS,
    "box_41": (27, 54, {"lids": 18, "floor": 9, "around": 36}),
    "box_singly": (27, 36, {"lids": 18, "floor": 9, "around": 18}),
    "box_triply": (27, 0, {}),
}
SQUARE = {10: (0, 0, 0), 7: (1, 0, 0), 500: (1, 1, 0), 2: (0, 1, 0), 99: (4, 4, 4)}
HALVES = [(2, 0, 10, 7, 500), (2, 0, 10, 2, 500)]
CUBE = {1 + i: (i % 2, i // 2 % 2, i // 4) for i in range(8)}


def fixture_bytes(name):
    return (MESHES / f"{name}.msh").read_bytes()


def typed(nodes=SQUARE, elements=HALVES, names=(), links=()):
    """Format 2.2 from elements (type, group, *nodes) and periodic curves [(copy, original)]."""
    sections = {
        "PhysicalNames": names,
        "Nodes": [" ".join(map(str, (tag, *place))) for tag, place in nodes.items()],
        "Elements": [
            " ".join(map(str, (tag, code, 2, group, 1, *corners)))
            for tag, (code, group, *corners) in enumerate(elements, 1)
        ],
        "Periodic": [
            f"1 2 1\n{len(pairs)}" + "".join(f"\n{a} {b}" for a, b in pairs) for pairs in links
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join(lines).encode()


@pytest.fixture
def saved(shared_path):
    def save(data, name="my mesh.msh"):
        if MPI.COMM_WORLD.rank == 0:
            (shared_path / name).write_bytes(data)
        return shared_path / name

    return save


def measure(mesh, kind, *ids):
    return fd.assemble(fd.Constant(1) * kind(*ids, domain=mesh))


def assert_sizes(mesh, sizes, names=None):
    domain, boundary, named = sizes
    names = boundary_names(mesh) if names is None else names
    assert measure(mesh, fd.dx) == pytest.approx(domain, rel=1e-9, abs=0)
    assert measure(mesh, fd.ds) == pytest.approx(boundary, rel=1e-9, abs=0)
    assert {name: measure(mesh, fd.ds, id) for name, id in names.items()} == pytest.approx(named)
    assert set(names.values()) <= set(mesh.exterior_facets.unique_markers)


@pytest.mark.ranks(1, 3)
def test_every_format_gives_the_drawn_shape():
    for name, sizes in SIZES.items():
        mesh = read_mesh(MESHES / f"{name}.msh")
        assert_sizes(mesh, sizes)
        periodic = sizes is not PLATE and name != "box_41"
        assert mesh.coordinates.ufl_element().embedded_superdegree == 1
        assert mesh.coordinates.function_space().finat_element.is_dg() == periodic
        if sizes is PLATE:
            assert measure(mesh, fd.dS, 4) == pytest.approx(1)
            assert [measure(mesh, fd.dx, id) for id in (1, 2)] == pytest.approx([2, 1])
        if periodic:
            # Both cells of a facet must agree on where its points are, up to a period.
            wave = fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0] / 3 + 1)
            wave += fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[1] + 1)
            assert fd.assemble(fd.jump(wave) ** 2 * fd.dS(degree=2)) < 1e-16


@pytest.mark.ranks(3)
def test_groups_and_seams_survive_a_checkpoint_on_other_ranks(shared_path):
    world = MPI.COMM_WORLD
    pair = world.Split(world.rank // 2)
    for name in ("plate_41", "strip_41", "strip_doubly_quadrilaterals", "box_singly"):
        for writers, readers in ((world, pair), (pair, world)):
            path = str(shared_path / f"{name}-{readers.size == 3}.h5")
            mesh = read_mesh(MESHES / f"{name}.msh", comm=writers)
            if writers is world or world.rank == 2:
                with fd.CheckpointFile(path, "w", comm=writers) as file:
                    file.save_mesh(mesh)
            world.Barrier()
            if readers is world or world.rank < 2:
                with fd.CheckpointFile(path, "r", comm=readers) as file:
                    assert_sizes(file.load_mesh(), SIZES[name], boundary_names(mesh))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", " \t\r").encode(),
        lambda text: text.replace("é", "e\u0301").encode(),
        lambda text: f"$Comments\n$Nodes cost $5\n$EndComments\n\n{text.strip()}".encode(),
        lambda text: f'{text}$NodeData\n1\n"rho"\n0\n3\n0\n1\n1\n1 0.5\n$EndNodeData\n'.encode(),
    ],
    ids=["windows", "carriage-returns", "combining-accents", "comments", "node-data"],
)
def test_resaved_text_is_the_same_mesh(saved, resave):
    for name in ("plate_41", "plate_22"):
        assert_sizes(read_mesh(saved(resave(fixture_bytes(name).decode()))), PLATE)


@pytest.mark.ranks(1, 3)
def test_a_mesh_in_another_encoding_than_utf_8_is_refused_with_the_cure(saved):
    text = fixture_bytes("plate_41").decode()
    binary = fixture_bytes("plate_22_binary").replace("entrée".encode(), "entrée".encode("latin-1"))
    name = r"the line .*entr\\xe9e.* is not UTF-8 text.*save the .geo file as UTF-8"
    whole = "the file is not UTF-8 text.*convert an ASCII mesh to UTF-8"
    for data, message in [
        (text.encode("latin-1"), name),
        (binary, name),
        (text.encode("utf-16"), whole),
        (text.encode("utf-32"), whole),
        # With no byte-order mark and no accent, its bytes are valid UTF-8.
        (typed().decode().encode("utf-16-le"), "not UTF-8 text.*save it from Gmsh"),
    ]:
        with pytest.raises(SetupError, match=f"my mesh.msh: .*{message}"):
            read_mesh(saved(data))


def test_big_endian_file_with_elements_under_one_header(saved):
    nodes = b"".join(struct.pack(">i3d", tag, *place) for tag, place in SQUARE.items())
    elements = struct.pack(">11i", 2, 2, 0, 1, 10, 7, 500, 2, 10, 2, 500)
    data = b"$MeshFormat\n2.2 1 8\n\0\0\0\1\n$EndMeshFormat\n$Nodes\n5\n%b\n$EndNodes\n" % nodes
    data += b"$Elements\n2\n%b\n$EndElements\n" % elements
    assert_sizes(read_mesh(saved(data)), (1, 4, {}))


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e20, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(saved, unit, origin):
    nodes = {tag: unit * np.array(place) + origin for tag, place in SQUARE.items()}
    assert_sizes(read_mesh(saved(typed(nodes))), (unit**2, 4 * unit, {}))


def test_lines_along_x_are_a_1d_mesh(saved):
    nodes = {tag: (x, 0, 0) for tag, x in enumerate([0, 1, 3, 7], 1)}
    elements = [(15, 5, 4), (1, 1, 1, 2), (1, 1, 3, 2), (1, 1, 3, 4)]
    mesh = read_mesh(saved(typed(nodes, elements, ['0 5 "end"'])))
    assert_sizes(mesh, (7, 2, {"end": 1}))
    assert fd.assemble(fd.SpatialCoordinate(mesh)[0] * fd.ds(5)) == pytest.approx(7)
    assert_sizes(read_mesh(saved(typed(nodes, elements[1:])), periodic=True), (7, 0, {}))


def test_second_order_cells_get_straight_sides():
    with pytest.warns(UserWarning, match="plate_second_order.msh.*straight sides"):
        assert_sizes(read_mesh(MESHES / "plate_second_order.msh"), PLATE)


def test_groups_emptied_by_save_all_get_a_warning(saved):
    path = saved(typed(elements=[*HALVES, (1, 0, 10, 7)], names=['1 3 "floor"']))
    with pytest.warns(UserWarning, match="SaveAll"):
        assert_sizes(read_mesh(path), (1, 4, {}))


def test_cells_that_touch_without_sharing_nodes_get_a_warning(saved):
    path = saved(typed({**SQUARE, 3: SQUARE[500]}, [HALVES[0], (2, 0, 10, 2, 3)]))
    with pytest.warns(UserWarning, match=r"without sharing nodes near \(0.5, 0.5\)"):
        assert_sizes(read_mesh(path), (1, 4 + 2 * 2**0.5, {}))


def test_periodicity_that_format_22_drops_is_asked_for(saved):
    path = MESHES / "strip_22_untagged_seam.msh"
    with pytest.raises(SetupError, match="both ends of x.*periodic=True"):
        read_mesh(path)
    assert_sizes(read_mesh(path, periodic=True), STRIP)
    assert_sizes(read_mesh(path, periodic=False), (6, 10, STRIP[2]))
    with pytest.raises(SetupError, match="declares no periodicity"):
        read_mesh(MESHES / "plate_41.msh", periodic=True)
    untagged = re.sub(rb"(?m)^(\d+ 1 2) \d", rb"\1 0", path.read_bytes())
    with pytest.warns(UserWarning, match="may be periodic"):
        assert_sizes(read_mesh(saved(untagged)), (6, 10, {}))


def test_periodic_false_leaves_declared_sides_open():
    mesh = read_mesh(MESHES / "strip_41.msh", periodic=False)
    assert_sizes(mesh, (6, 10, {**STRIP[2], "seam": 4}))


def test_one_surface_of_a_solid_is_a_2d_mesh():
    with pytest.warns(UserWarning, match="flat surface of a 3D geometry"):
        assert_sizes(read_mesh(MESHES / "face_41.msh"), (2, 6, {}))


def with_digits(data, digits):
    return re.sub(rb"-?\d+\.\d{3,}(e-?\d+)?", lambda x: b"%.*g" % (digits, float(x[0])), data)


@pytest.mark.ranks(1, 3)
@pytest.mark.filterwarnings("error:.*periodic seam")
def test_seams_close_whatever_the_digits_of_the_file(saved):
    for name in ("wave_41", "hexagon_41", "strip_doubly_quadrilaterals", "box_triply"):
        for digits in (17, 6):
            mesh = read_mesh(saved(with_digits(fixture_bytes(name), digits)))
            # The integral of a gradient, which is what conserves mass, leaves the boundary's only.
            test = fd.TestFunction(fd.VectorFunctionSpace(mesh, "CG", 1))
            form = fd.div(test) * fd.dx - fd.dot(test, fd.FacetNormal(mesh)) * fd.ds
            assert np.abs(fd.assemble(form).dat.data_ro).max(initial=0) < 1e-14, (name, digits)


@pytest.mark.ranks(1, slow(2))
def test_a_gap_in_the_seam_of_any_mesh_is_named():
    def problem(gap):
        mesh = fd.PeriodicUnitSquareMesh(4, 4)
        x, y = mesh.coordinates.dat.data.T
        x += gap * (x > 0.99) * np.sin(2 * np.pi * y)
        gas = firedrake_mhd.IdealGas(gamma=1.4)
        still = firedrake_mhd.Primitive(density=1, velocity=(0, 0), pressure=1)
        return firedrake_mhd.Problem(mesh, initial=still, gas=gas)

    with pytest.raises(SetupError, match="sides of a periodic seam do not match"):
        problem(1e-4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem(1e-9)
    assert any("mass and energy leak" in str(w.message) for w in caught) == (
        fd.COMM_WORLD.rank == 0
    )


def without_cells(data):
    """A 4.1 file as saved with only the floor in a physical group."""
    floor = b"$Elements\n1 1 1 1\n1 1 1 1\n1 1 2\n$EndElements\n"
    return data[: data.index(b"$Elements")] + floor


FAULTS = {
    "is empty": b" \n",
    "not a Gmsh mesh": b"solid cube\nendsolid\n",
    "format 4 is not supported": b"$MeshFormat\n4 0 8\n$EndMeshFormat\n",
    "truncated: \\$Elements": fixture_bytes("plate_41")[:-40],
    "less than it announces": typed().replace(b"$Nodes\n5", b"$Nodes\n6"),
    "more than it announces": typed().replace(b"$Elements\n2", b"$Elements\n1"),
    "'0,5' in place of a number": typed({**SQUARE, 7: ("0,5", 0, 0)}),
    "node 7 .* not finite": typed({**SQUARE, 7: ("nan", 0, 0)}),
    "node 7 is listed twice": typed().replace(b"99 4", b"7 4"),
    "uses node 8": typed(elements=[(2, 0, 10, 7, 8)]),
    "type 777": typed(elements=[(777, 0, 10, 7, 2)]),
    "no 2D cells; add a Physical Surface": without_cells(fixture_bytes("plate_41")),
    "Physical Surface.*along x": typed(elements=[(1, 1, 10, 7), (1, 1, 7, 500)]),
    "Physical Volume.*z = const": typed({**SQUARE, 2: (0, 1, 0.1)}),
    "mixed cells": typed(elements=[*HALVES, (3, 0, 10, 7, 500, 2)]),
    "hexahedra; use tetrahedra": typed(CUBE, [(5, 0, 1, 2, 4, 3, 5, 6, 8, 7)]),
    "prisms; use tetrahedra": typed(CUBE, [(6, 0, 1, 2, 3, 5, 6, 7)]),
    "degenerate.*element 2 .* no area": typed({**SQUARE, 2: (0.3, 0.3, 0)}),
    "degenerate.*no volume": typed(CUBE, [(4, 0, 1, 2, 3, 4)]),
    "not convex": typed({**SQUARE, 500: (0.2, 0.2, 0)}, [(3, 0, 10, 7, 500, 2)]),
    "folded": typed({**SQUARE, 2: (0.8, 0.1, 0)}),
    "Curve 4 .* not sides": typed(elements=[*HALVES, (1, 4, 7, 2)]),
    "both named 'a'": typed(SQUARE, [*HALVES, (1, 1, 10, 7), (1, 2, 10, 2)], ["1 1 a", "1 2 a"]),
    "three cells": typed(links=[[(7, 10), (500, 2)]]),
    "not a translation": typed(links=[[(10, 10), (2, 7)]]),
    "only partition 2 of 2": fixture_bytes("plate_41_piece_2"),
    "only partition 2 of a mesh": fixture_bytes("plate_22_piece_2"),
}


@pytest.mark.ranks(1, 3)
def test_faults_are_named_on_every_rank_and_ranks_may_outnumber_cells(saved, shared_path):
    for cause, data in FAULTS.items():
        with pytest.raises(SetupError, match=f"my mesh.msh: .*{cause}"):
            read_mesh(saved(data))
    for cause, path in {
        "absent.msh: .*does not exist": shared_path / "absent.msh",
        "cannot be opened": shared_path,
        "gmsh -2 plate.geo": MESHES / "plate.geo",
        "needs the path": None,
    }.items():
        with pytest.raises(SetupError, match=cause):
            read_mesh(path)
    two_cells = typed(elements=[*HALVES, (1, 3, 7, 10)], names=['1 3 "floor"'])
    assert_sizes(read_mesh(saved(two_cells)), (1, 4, {"floor": 1}))


@pytest.mark.parametrize("name", ["plate_41", "plate_22_binary", "strip_doubly_binary"])
def test_a_file_cut_short_or_missing_a_piece_is_refused(saved, name):
    data = fixture_bytes(name)
    for cut in range(1, len(data) - 1, 13):
        # A file that stops between sections, after its elements, is a valid one.
        if not data[:cut].rstrip().endswith(b"$EndElements"):
            with pytest.raises(SetupError, match="truncated"):
                read_mesh(saved(data[:cut]))
    for cut in range(data.index(b"$Nodes"), data.index(b"$EndElements"), 37):
        with pytest.raises(SetupError):
            read_mesh(saved(data[:cut] + data[cut + 30 :]))


def test_the_wind_obstacle_mesh():
    mesh = read_mesh(Path(firedrake_mhd.__file__).parent / "cases" / "wind_obstacle.msh")
    lengths = {name: measure(mesh, fd.ds, id) for name, id in boundary_names(mesh).items()}
    assert lengths == pytest.approx({"inlet": 6, "outlet": 6, "sides": 16, "obstacle": np.pi}, 1e-3)
    assert measure(mesh, fd.dx) == pytest.approx(48 - np.pi / 4, 1e-4)
