"""The speed of an Athena++ binary that the user has built for its Orszag-Tang problem."""

from __future__ import annotations

import re
import subprocess
import tempfile
from pathlib import Path

# Athena++'s steps times cells (HLLD, PLM, VL2, CFL 0.4), and its relative L1 errors of v and B.
ORSZAG_TANG_256 = 817 * 256**2
VORTEX_240, VORTEX_ERRORS = 150 * 240**2, (4.2e-5, 9.1e-3)
GUIDED_VORTEX_240, GUIDED_VORTEX_ERRORS = 6074 * 240**2, (2.7e-4, 1.7e-2)
# By the field: its steps times cells, and its error of v as steady_fields.py measures it.
# At 100 its steps collapse, and it may need many more than these.
TWISTED_CELL = {10: (2445 * 128**2, 6.2e-2), 100: (51000 * 64**2, 39)}
# The flute flow of solids.py in a field of 100, with CFL 0.3.
FLUTE_32, FLUTE_ERROR = 5468 * 32**3, 0.76
# Its first step on the bipole's 48³ cells, times the field. Later ones are far shorter.
BIPOLE_48_STEP = 1.319e-2


def zone_cycles_per_second(binary: Path, cells: tuple[int, int, int], steps: int) -> float:
    """Time some steps in a periodic box, with no output."""
    sizes = {f"nx{k}": count for k, count in enumerate(cells, 1)}
    mesh: dict[str, object] = dict(sizes)
    for k in (1, 2, 3):
        mesh |= {
            f"x{k}min": -0.5,
            f"x{k}max": 0.5,
            f"ix{k}_bc": "periodic",
            f"ox{k}_bc": "periodic",
        }
    blocks = {
        "job": {"problem_id": "timing"},
        "time": {
            "cfl_number": 0.4 if cells[2] == 1 else 0.3,
            "nlim": steps,
            "tlim": 1,
            "xorder": 2,
        },
        "mesh": mesh,
        "meshblock": sizes,
        "hydro": {"gamma": 5 / 3, "iso_sound_speed": 1},
    }
    text = "".join(
        f"<{name}>\n" + "".join(f"{key} = {value}\n" for key, value in block.items())
        for name, block in blocks.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input").write_text(text)
        run = subprocess.run(
            [binary.resolve(), "-i", "input"], cwd=folder, capture_output=True, text=True
        )
    rate = re.search(r"zone-cycles/cpu_second = (\S+)", run.stdout)
    if rate is None:
        raise SystemExit(
            f"{binary} did not report its speed:\n{run.stdout[-500:]}{run.stderr[-500:]}"
        )
    return float(rate[1])
