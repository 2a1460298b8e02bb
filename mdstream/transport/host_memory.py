"""How much more memory this process can take, and how it holds less. Only Linux tells."""

import ctypes
import math
import re
import resource
from contextlib import suppress
from pathlib import Path

_THREAD_SPACE_BYTES = 300 << 20
"""Of address space: the stacks and heaps of threads that have yet to start."""
_M_ARENA_MAX = -8
_PR_SET_THP_DISABLE = 41
_GROUP_FILES = (
    ("/sys/fs/cgroup", "memory.max", "anon"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


def share_one_heap() -> None:
    """glibc gives each thread a heap, and frames that one thread frees then help no other."""
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def use_small_pages() -> None:
    """numpy asks for huge pages, and then room that is barely touched is all resident."""
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def memory_at_hand_bytes() -> float:
    """The least that the host, the control group and the process's own limits leave."""
    rooms = [math.inf]
    with suppress(OSError, ValueError):
        rooms.append(1024 * _figure(Path("/proc/meminfo"), "MemAvailable:"))
        for limit, used, spare_bytes in (
            (resource.RLIMIT_AS, "VmSize:", _THREAD_SPACE_BYTES),
            (resource.RLIMIT_DATA, "VmData:", 0),
        ):
            if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                left = most - 1024 * _figure(Path("/proc/self/status"), used)
                rooms.append(max(left - spare_bytes, left / 2))
        groups = re.findall(r"^\d+:(?:memory)?:/(.*)$", Path("/proc/self/cgroup").read_text(), re.M)
        rooms += [room for group in groups for room in _group_rooms(Path(group))]
    return min(rooms)


def _group_rooms(group: Path) -> list[int]:
    rooms = []
    for root, limit, used in _GROUP_FILES:
        for folder in (Path(root, each) for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # No limit reads as "max".
                rooms.append(
                    int((folder / limit).read_text()) - _figure(folder / "memory.stat", used)
                )
    return rooms


def _figure(path: Path, name: str) -> int:
    words = path.read_text().split()
    return int(words[words.index(name) + 1])
