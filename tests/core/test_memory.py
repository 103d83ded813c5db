"""The memory guard, on mock-ups of the files in which Linux shows its control groups."""

from types import SimpleNamespace

import psutil
import pytest

from skcbp.core import memory
from skcbp.core.checks import require_memory

GB = 10**9
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "42 32 0:39 / /sys/fs/cgroup rw,relatime - cgroup2 cgroup2 rw"
# The process's groups, the mounts, the files under /sys/fs/cgroup, and the gigabytes left.
MACHINES = {
    "not Linux": ("", "", {}, 64),
    "no limit": ("0::/", V2, {"memory.max": "max", "memory.current": GB}, 64),
    "container": ("0::/", V2, {"memory.max": 4 * GB, "memory.current": 3 * GB}, 1),
    "cached files": (
        "0::/",
        V2,
        {
            "memory.max": 4 * GB,
            "memory.current": 4 * GB,
            "memory.stat": f"anon {GB}\nactive_file {GB}\ninactive_file {2 * GB}",
        },
        3,
    ),
    "Slurm": (
        "0::/slurm/job/step",
        V2,
        {
            "slurm/job/step/memory.max": "max",
            "slurm/job/memory.max": 8 * GB,
            "slurm/job/memory.current": 6 * GB,
            "slurm/memory.max": 60 * GB,
        },
        2,
    ),
    "Slurm, version 1": (
        "5:cpu:/other\n4:memory:/job/step\n0::/",
        V1.format("/"),
        {
            "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": 8 * GB,
            "memory/job/memory.usage_in_bytes": 4 * GB,
            "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
            "memory/other/memory.limit_in_bytes": GB,
        },
        5,
    ),
    "container, version 1": (
        "4:memory:/docker/abc",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 2 * GB},
        2,
    ),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "left"), MACHINES.values(), ids=MACHINES)
def test_the_tightest_limit_less_what_is_in_use(tmp_path, monkeypatch, groups, mounts, files, left):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if groups:
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    require_memory(left * GB / 8, "This", "Ask for less.")
    with pytest.raises(MemoryError, match=rf"{left}\.0 GB is available"):
        require_memory(left * GB / 8 + 1, "This", "Ask for less.")
