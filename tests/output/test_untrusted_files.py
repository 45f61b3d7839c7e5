"""A colleague's files are data: nothing in them is run, and nothing they point to is touched."""

import json
import pickle
import shutil
from pathlib import Path

import finat.ufl
import firedrake as fd
import h5py
import numpy as np
import pytest
import ufl

import firedrake_mhd as mhd
from firedrake_mhd.__main__ import main
from firedrake_mhd.cases import AlfvenWave
from firedrake_mhd.output.untrusted import Forbidden, PlainCheckpointFile, plain_element
from firedrake_mhd.support.files import on_first_rank

RUN = Path(__file__).parents[1] / "data/format_3/wave"
WAVE = AlfvenWave(cells=8, shape="interval")
GROUPS = {"checkpoint.h5": "firedrake_mhd", "snapshots.h5": "snapshots"}
each_file = pytest.mark.parametrize("name", GROUPS)


def read(path):
    if path.name == "snapshots.h5":
        return mhd.load(path)
    return mhd.Simulation.from_checkpoint(path, WAVE.problem)


def altered(folder, name, change):
    def alter():
        shutil.copytree(RUN, folder, dirs_exist_ok=True)
        with h5py.File(folder / name, "r+") as file:
            change(file)

    on_first_rank(fd.COMM_WORLD, alter)
    return folder / name


def attributes(name):
    found = []
    with h5py.File(RUN / name) as file:
        file.visititems(lambda path, entry: found.extend((path, key) for key in entry.attrs))
    return found


def setting(place, value):
    return lambda file: file[place[0]].attrs.__setitem__(place[1], value)


def describing(change):
    def rewrite(file):
        group = file[GROUPS[Path(file.filename).name]]
        description = json.loads(group["description"][()])
        change(description)
        del group["description"]
        group["description"] = json.dumps(description)

    return rewrite


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def code_for(ending, witness):
    if ending == "_repr":
        return f"(open({str(witness)!r}, 'w'), FiniteElement('Lagrange', interval, 1))[1]"
    return np.void(pickle.dumps(Touch(witness)))


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("ending", ["_repr", "_name_map"])
@each_file
def test_code_in_an_attribute_is_refused_and_not_run(shared_path, name, ending):
    witness, folder = shared_path / "ran", shared_path / "run"
    places = [place for place in attributes(name) if place[1].endswith(ending)]
    assert places
    for place in places:
        path = altered(folder, name, setting(place, code_for(ending, witness)))
        with pytest.raises(mhd.SetupError, match="has been altered"):
            read(path)
        assert main(["plot" if name == "snapshots.h5" else "restart", str(folder)]) == 2
    assert not witness.exists()


@pytest.mark.parametrize("ending", ["_repr", "_topology_name_map"])
def test_code_that_arrives_after_the_check_is_not_run(tmp_path, ending):
    place = next(place for place in attributes("snapshots.h5") if place[1].endswith(ending))
    path = altered(tmp_path, "snapshots.h5", setting(place, code_for(ending, tmp_path / "ran")))
    with pytest.raises(Forbidden), PlainCheckpointFile(path, fd.COMM_SELF) as file:
        file.load_mesh()
    assert not (tmp_path / "ran").exists()


@each_file
def test_a_pickle_in_the_place_of_an_element_is_refused(tmp_path, name):
    path, key = next(place for place in attributes(name) if place[1].endswith("_repr"))

    def swap(file):
        del file[path].attrs[key]
        file[path].attrs[key.removesuffix("_repr")] = code_for("pickle", tmp_path / "ran")

    with pytest.raises(mhd.SetupError, match="has been altered"):
        read(altered(tmp_path, name, swap))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("coordinateDMName", "text of variable length"),
        ("blockSize", np.arange(500)),
        ("numFields", 10**9),
        ("hasConstraints", 1),
        ("depth", 2),
    ],
)
def test_an_attribute_that_would_crash_petsc_is_refused(tmp_path, key, value):
    place = next(place for place in attributes("snapshots.h5") if place[1] == key)
    with pytest.raises(mhd.SetupError, match="has been altered"):
        read(altered(tmp_path, "snapshots.h5", setting(place, value)))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "FiniteElement.__init__.__globals__",
        "FiniteElement('Lagrange', interval, 1).cell",
        "FiniteElement('Lagrange', interval, 9**9**9)",
        "FiniteElement('Lagrange', triangle, 999)",
        "FiniteElement('Lagrange', interval, 1, **{'variant': 'spectral'})",
        "FiniteElement('Lagrange', interval, 1, variant='a\"; system(1);')",
        "TensorElement(FiniteElement('Lagrange', interval, 1), shape=(999, 999))",
        "[FiniteElement for _ in 'a']",
        "interval",
        "(" * 5000,
        b"\xff",
    ],
    ids=lambda text: repr(text)[:60],
)
def test_only_a_plain_element_is_built(text):
    with pytest.raises(Forbidden):
        plain_element(text)


def test_every_kind_of_element_is_rebuilt_from_its_text():
    prism = ufl.TensorProductCell(ufl.quadrilateral, ufl.interval)
    linear, bubble = fd.FiniteElement("CG", "triangle", 1), fd.FiniteElement("B", "triangle", 3)
    for element in (
        fd.FiniteElement("N1curl", "tetrahedron", 2, variant="integral(2)"),
        fd.FiniteElement("NCE", prism, 2),
        fd.FiniteElement("NCF", prism, 1),
        fd.FiniteElement("DQ", prism, 1, variant="equispaced"),
        fd.TensorElement(linear, symmetry=True),
        fd.VectorElement(linear + bubble, dim=5),
        fd.BrokenElement(linear),
        fd.RestrictedElement(linear, "facet"),
        finat.ufl.WithMapping(fd.FiniteElement("RT", "triangle", 1), "identity"),
    ):
        assert plain_element(repr(element)) == element


@pytest.mark.parametrize("kind", ["external link", "soft link", "external array", "virtual array"])
@each_file
def test_a_file_that_points_to_another_is_refused(tmp_path, name, kind):
    inside = {"checkpoint.h5": "firedrake_mhd/history/mass", "snapshots.h5": "snapshots/step"}[name]
    other = str(RUN / name)

    def point(file):
        shape = file[inside].shape
        del file[inside]
        if kind == "external array":
            file.create_dataset(inside, shape, "<f8", external=[(other, 0, 8 * shape[0])])
        elif kind == "virtual array":
            layout = h5py.VirtualLayout(shape, "<f8")
            layout[:] = h5py.VirtualSource(other, inside, shape)
            file.create_virtual_dataset(inside, layout)
        else:
            file[inside] = h5py.ExternalLink(other, inside) if "ext" in kind else h5py.SoftLink("/")

    with pytest.raises(mhd.SetupError, match="has been altered.*(is a link|in another file)"):
        read(altered(tmp_path, name, point))


def text_at_each_entry(tree, text):
    """Changes that put the text in the place of one value or of one key of a description."""
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield lambda root, key=key: root.__setitem__(key, text)
        if isinstance(tree, dict):
            yield lambda root, key=key: root.__setitem__(text, root.pop(key))
        if isinstance(value, dict | list):
            for inner in text_at_each_entry(value, text):
                yield lambda root, key=key, inner=inner: inner(root[key])


@pytest.mark.slow
@each_file
def test_text_anywhere_in_a_file_is_refused_or_changes_nothing(tmp_path, name):
    text = '../x"; #error <=1+1 -->'
    with h5py.File(RUN / name) as file:
        description = json.loads(file[GROUPS[name]]["description"][()])
    changes = [setting(place, text) for place in attributes(name)]
    changes += map(describing, text_at_each_entry(description, text))
    right, refused = mhd.sample(read(RUN / name), "magnetic_field", [0.3]), 0
    for change in changes:
        try:
            solution = read(altered(tmp_path, name, change))
        except mhd.SetupError:
            refused += 1
        else:
            assert mhd.sample(solution, "magnetic_field", [0.3]) == pytest.approx(right, rel=1e-13)
    assert refused > len(changes) / 2


@pytest.mark.parametrize(
    "change",
    [
        lambda found: found.update(identity="--><DataSet file='/x'/><!--"),
        lambda found: found["budgets"].update({"=HYPERLINK(1)": 0.0}),
        lambda found: found["problem"].update(components="3\n#error"),
        lambda found: found["clock"].update(time="0;"),
        lambda found: found["boundary_names"].update(lid="top;"),
    ],
    ids=["identity", "column", "components", "time", "side"],
)
def test_a_name_that_would_reach_xml_a_spreadsheet_or_c_is_refused(tmp_path, change):
    with pytest.raises(mhd.SetupError, match="has been altered"):
        read(altered(tmp_path, "checkpoint.h5", describing(change)))


def with_options(folder, options, prefix=""):
    values = {"solver_parameters": options, "options_prefix": prefix}
    change = describing(lambda found: found["settings"]["values"].update(values))
    return altered(folder, "checkpoint.h5", change)


@pytest.mark.parametrize(
    ("options", "prefix"),
    [
        ({"pc_type": "python", "pc_python_type": "payload.Anything"}, ""),
        ({"pc": {"type": "python", "python_type": "payload"}}, ""),
        ({"snes_monitor": ":precious"}, ""),
        ({"snes_view": "precious"}, ""),
        ({"ksp_converged_reason": ["ascii:precious"]}, ""),
        ({"mat": "precious"}, "ksp_view"),
        ({"mat_mumps_anything": "../precious"}, ""),
    ],
)
def test_stored_petsc_options_cannot_import_or_write(tmp_path, monkeypatch, options, prefix):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("payload.py").write_text("open('precious', 'w')")
    Path("precious").write_text("a thesis")
    path = with_options(tmp_path / "run", options, prefix)
    with pytest.raises(mhd.SetupError, match="pass solver_parameters"):
        read(path).step()
    mhd.Simulation.from_checkpoint(path, WAVE.problem, solver_parameters={}).step()
    assert Path("precious").read_text() == "a thesis"


def test_harmless_stored_options_still_apply(tmp_path, capfd):
    options = {"snes_monitor": None, "ksp_type": "gmres", "snes_rtol": 1e-10, "snes_max_it": 9}
    read(with_options(tmp_path, options)).step()
    assert "SNES Function norm" in capfd.readouterr().out


@pytest.mark.parametrize(
    "name",
    [
        *(f"{name}.partial" for name in ("history.csv", "run.json", "solution.pvd", *GROUPS)),
        *(".run.json.lock", ".history.csv.lock", "history.csv", "solution/solution_3.vtu"),
    ],
)
def test_a_restart_writes_through_no_link_in_the_folder(tmp_path, name):
    folder, precious = shutil.copytree(RUN, tmp_path / "run"), tmp_path / "precious"
    precious.write_text("a thesis")
    (folder / name).unlink(missing_ok=True)
    (folder / name).symlink_to(precious)
    assert main(["restart", str(folder), "--until", "0.3"]) == (2 if "lock" in name else 0)
    assert precious.read_text() == "a thesis"
