"""The lines, maps, images and energies of the command `plot`."""

import re

import matplotlib.pyplot as plt
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.__main__ import main
from tests.marks import cases
from verification.field_lines import arcade


def stored(shape, folder):
    simulation = arcade(shape, 8)
    simulation.run(0, outputs=[mhd.Snapshots(folder / "frames.h5")])
    return simulation, ["plot", str(folder / "frames.h5")]


@pytest.mark.ranks(1, 2)
@cases("shape", ["triangle", "hexahedron"], quick=[])
def test_plot_offers_each_measurement(shape, shared_path, capsys):
    simulation, plot = stored(shape, shared_path)
    if not simulation.problem.mesh.comm.rank:
        (shared_path / "response.txt").write_text("logT R\n5 0\n6 1\n7 0\n")
    simulation.problem.mesh.comm.barrier()
    is_solid = shape == "hexahedron"
    response = [
        "--response",
        str(shared_path / "response.txt"),
        "--log10",
        "--temperature-unit",
        "1e6",
    ]
    commands = {
        "lines_0.png": ["--field-lines", "9", "--direction", "-1,2,1"]
        + ["--in-space"] * (not is_solid),
        "connectivity_0.png": ["--connectivity", "bottom" if is_solid else "3", "--pixels", "12"],
        "line_of_sight_0.png": [
            "--line-of-sight",
            "emission_measure",
            "--direction",
            "-y",
            *response,
        ],
    }
    for name, flags in commands.items():
        assert main([*plot, *flags]) == 0
        assert plt.imread(shared_path / name).std() > 0.02
    assert main([*plot, "--output", str(shared_path / "lines.vtp")]) == 0
    assert 'NumberOfLines="60"' in (shared_path / "lines.vtp").read_text()
    energy = mhd.free_energy(simulation)
    assert main([*plot, "--free-energy"]) == 0
    if not simulation.problem.mesh.comm.rank:
        printed = re.search("free energy (.*),", capsys.readouterr().out)[1]
        assert float(printed) == pytest.approx(energy, rel=1e-5)


def test_a_flag_that_would_be_ignored_is_refused(tmp_path, capsys):
    _, plot = stored("triangle", tmp_path)
    mistakes = {
        "--pixels 9": "--pixels does not go with the panels",
        "--connectivity 3 --film": "--film does not go with --connectivity",
        "--in-space --quantities speed": "--quantities does not go with field lines",
        "--line-of-sight density --direction up": "direction must be 2",
    }
    for flags, message in mistakes.items():
        assert main([*plot, *flags.split()]) == 2
        assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.glob("*.png")] == []
