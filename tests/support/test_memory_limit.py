"""The memory that a process may take."""

import pytest

from firedrake_mhd.support.memory import memory_limit


@pytest.mark.parametrize(
    ("groups", "limit_file"),
    [
        ("0::/job/step\n", "job/memory.max"),
        ("5:cpu:/\n4:memory:/job/step\n", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_control_group_counts(tmp_path, groups, limit_file):
    assert memory_limit(tmp_path) > 10**8
    files = {"proc/self/cgroup": groups, f"sys/fs/cgroup/{limit_file}": "12345\n"}
    for name, text in {**files, "sys/fs/cgroup/job/step/memory.max": "max\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 12345
