"""One leg of a run with all the default outputs, and a census of what a folder holds.

As a script, it runs a leg whose keywords are given as JSON.
"""

import json
import sys
from xml.etree import ElementTree

import firedrake as fd
import h5py
import numpy as np

import firedrake_mhd as mhd

CELLS = 16


def damped_wave(mesh, resistivity=0.0):
    (x,) = fd.SpatialCoordinate(mesh)
    field = (1, 0.1 * fd.sin(2 * fd.pi * x))
    initial = mhd.Primitive(density=1, pressure=1, velocity=(0, 0), magnetic_field=field)
    gas = mhd.IdealGas(gamma=5 / 3)
    return mhd.Problem(mesh, initial=initial, gas=gas, resistivity=fd.Constant(resistivity))


def started(checkpoint=None, resistivity=0.0):
    if checkpoint is None:
        return mhd.Simulation(damped_wave(fd.PeriodicUnitIntervalMesh(CELLS), resistivity))
    return mhd.Simulation.from_checkpoint(checkpoint, lambda mesh: damped_wave(mesh, resistivity))


def outputs(folder):
    return [
        mhd.VTK(f"{folder}/flow.pvd", interval=0.1),
        mhd.CSV(f"{folder}/history.csv"),
        mhd.Snapshots(f"{folder}/frames.h5", interval=0.1),
        mhd.Checkpoint(f"{folder}/state.h5"),
    ]


def paraview_frames(index):
    """The time and the bytes of each listed frame, with those of its pieces."""
    for entry in ElementTree.parse(index).iter("DataSet"):
        path = index.parent / entry.get("file")
        pieces = ElementTree.parse(path).iter("Piece") if path.suffix == ".pvtu" else []
        paths = [path, *(path.with_name(piece.get("Source")) for piece in pieces)]
        yield float(entry.get("timestep")), b"".join(path.read_bytes() for path in paths)


def stored_frames(path):
    """The time and the conserved unknowns of each frame, read without the package."""
    with h5py.File(path) as file:
        group = file["snapshots"]
        count = int(group["count"][()])
        return list(zip(group["time"][:count], group["fields/conserved"][:count], strict=True))


def checkpoint_history(path):
    with h5py.File(path) as file:
        return tuple(file["firedrake_mhd/history/magnetic_energy"][()])


def census(folder):
    """All that is complete in a folder and below it. A checkpoint stands for its past too."""
    found = set()
    for path in folder.rglob("flow.pvd"):
        found.update(("ParaView", *frame) for frame in paraview_frames(path))
    for path in folder.rglob("frames.h5"):
        found.update(("stored", time, values.tobytes()) for time, values in stored_frames(path))
    for path in folder.rglob("history.csv"):
        found.update(("row", line) for line in path.read_text().split("\n")[:-1])
    for history in map(checkpoint_history, folder.rglob("state.h5")):
        found.update(("checkpoint", history[: k + 1]) for k in range(len(history)))
    return found


def check_one_run(folder):
    """The files of a finished leg must show one past, and all of it."""
    table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert tuple(table["magnetic_energy"]) == checkpoint_history(folder / "state.h5")
    frames = stored_frames(folder / "frames.h5")
    for time, unknowns in frames:
        kinetic = (unknowns[:, 1:-1] ** 2 / unknowns[:, :1]).sum() / 2 / CELLS
        (recorded,) = table["kinetic_energy"][table["time"] == time]
        assert abs(kinetic - recorded) <= 1e-12 * recorded
    for series in (frames, paraview_frames(folder / "flow.pvd")):
        times = [time for time, _ in series]
        assert times == sorted({*times}) and {*times} <= {*table["time"]}
        assert times[-1] == table["time"][-1]


def leg(folder, checkpoint, resistivity, span, callback):
    simulation = started(checkpoint, resistivity)
    simulation.run(round(simulation.time + span, 6), outputs=[*outputs(folder), callback])


if __name__ == "__main__":
    leg(**json.loads(sys.argv[1]), callback=lambda s: print("step", s.steps, flush=True))
