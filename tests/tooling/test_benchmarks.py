"""The entry points of the benchmarks, and of the paper's reproduction."""

import json
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_a_workload_reports_its_phases(launch):
    arguments = json.dumps({"name": "orszag-tang", "cells": 16, "steps": 4})
    output = launch(sys.executable, ROOT / "benchmarks/workloads.py", "case", arguments).stdout
    result = json.loads(output.splitlines()[-1])
    assert (result["steps"], result["nodes"]) == (4, 256)
    assert result["euler"] > 0 and result["magnetic"] > 0
    assert result["euler"] + result["magnetic"] < result["step"]


@pytest.mark.slow
def test_runs_that_take_turns_do_the_same_work(launch):
    tang = {"name": "orszag-tang", "cells": 16, "steps": 2}
    workloads = [tang, {**tang, "ranks": 2}, {**tang, "copies": 2}]
    code = f"import json, speed; print(json.dumps(speed.in_turns(3, *{workloads})))"
    results = json.loads(launch(sys.executable, "-c", code, cwd=ROOT / "benchmarks").stdout)
    assert [(result["steps"], result["nodes"]) for result in results] == [(2, 256)] * 3
    assert results[0]["krylov"] == results[2]["krylov"] > 0


@pytest.mark.slow
@pytest.mark.optimised
def test_the_quick_reproduction_makes_every_table_and_picture(launch, tmp_path):
    result = launch(sys.executable, "-m", "verification.reproduce", "--output", tmp_path)
    assert all(f"Table {number}" in result.stdout for number in (1, 2, 3, 4)), result.stderr
    pictures = {"blast.png", "brio_wu.png", "jet_200.png", "jet_20000.png"}
    assert {path.name for path in tmp_path.iterdir()} == pictures


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"name": "open bipole", "cells": 4, "field": 30},
        {"name": "stretched bipole", "cells": 4, "field": 30},
        {"name": "corona", "cells": 3, "layers": 8},
        {"name": "dipole", "cells": 16},
        {"name": "loop", "cells": 100},
    ],
)
def test_each_real_problem_takes_its_steps(launch, arguments):
    script, given = ROOT / "benchmarks/workloads.py", json.dumps({**arguments, "steps": 2})
    result = json.loads(launch(sys.executable, script, "real", given).stdout.splitlines()[-1])
    assert result["steps"] == 2 and result["magnetic"] > 0
