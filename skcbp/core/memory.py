"""How much more memory this process may take, under the limits of a container or a batch job.

psutil sees only the machine. Linux kills a process when any control group above it runs out.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_ROOT = Path("/")


class _Files(NamedTuple):
    """What a version of control groups calls its files, and its prefix in ``memory.stat``."""

    limit: str
    usage: str
    prefix: str


_VERSIONS = {
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": _Files("memory.max", "memory.current", ""),
}


def available_memory() -> float:
    """The bytes that are free both on the machine and in each of this process's groups."""
    available = float(psutil.virtual_memory().available)
    for folder, files in _groups():
        with contextlib.suppress(OSError, ValueError):  # no such file, or the limit is "max"
            limit = int((folder / files.limit).read_text())
            available = min(available, max(limit - _in_use(folder, files), 0))
    return available


def _groups() -> Iterator[tuple[Path, _Files]]:
    """The folders of this process's groups and of their ancestors."""
    own = {}
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(name)
    for line in _lines(_ROOT / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        if (version := system.partition(" ")[0]) in own:
            top, mount_point = mount.split()[3:5]
            # In a container the mount may begin at the group itself.
            path = own[version]
            below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            for group in (below, *below.parents):
                yield _ROOT / mount_point.lstrip("/") / group, _VERSIONS[version]


def _in_use(folder: Path, files: _Files) -> int:
    """What the group holds, less cached files, which the kernel drops before it kills."""
    counters = dict(line.split() for line in _lines(folder / "memory.stat"))
    cached = (counters.get(f"{files.prefix}{age}_file", 0) for age in ("active", "inactive"))
    return max(sum(map(int, _lines(folder / files.usage))) - sum(map(int, cached)), 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return []
