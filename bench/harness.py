"""What the benchmarks share: the rig, a clock, and tables. They need root, and $ADAPTFS or a build in build/."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

TOP = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(TOP / "tests" / "rig"))
os.environ.setdefault("ADAPTFS", str(TOP / "build" / "tools" / "adaptfs"))

import rig as rig  # noqa: E402

T = TypeVar("T")
MIB = 1 << 20


def need_root() -> None:
    if os.geteuid():
        sys.exit(f"{Path(sys.argv[0]).name}: mounts and loop devices need root")


def timed(action: Callable[[], T]) -> tuple[T, float]:
    start = time.monotonic()
    return action(), time.monotonic() - start


def stolen_s() -> float:
    """Processor time that a virtual machine's host has given to others so far. It slows FUSE most."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def fio(directory: Path, *words: object) -> list[Any]:
    """The report's figures for each direction of each job."""
    report = json.loads(rig.run("fio", "--output-format=json", *words, cwd=directory).stdout)
    return [job[side] for job in report["jobs"] for side in ("read", "write")]


def fio_on(path: Path, *words: object) -> list[Any]:
    return fio(path.parent, "--name=job", f"--filename={path}", "--fallocate=none", "--randseed=1", *words)


def write_file(path: Path, mib: int) -> None:
    fio_on(path, "--rw=write", "--bs=1M", f"--size={mib}M", "--end_fsync=1")


@contextmanager
def mounted_pool(specs: Sequence[tuple[str, int]], *mkfs_options: str, spares: int = 0) -> Iterator[rig.Adaptfs]:
    """A pool on modelled drives, the last `spares` of which are left unplugged."""
    with rig.Drives(specs, block=True) as drives:
        drives.control("warm all")
        for name in drives.names[len(specs) - spares:]:
            drives.unplug(name)
        fs = rig.Adaptfs(drives, *mkfs_options)
        try:
            fs.mkfs()
            fs.mount()
            yield fs
        finally:
            fs.close()


def describe_load(drives: rig.Drives) -> str:
    if not drives.modelled:
        return ""
    counters = drives.counters().values()
    total = {key: sum(drive[key] for drive in counters) for key in ("read_bytes", "write_bytes", "reads", "writes")}
    return (f"; {total['read_bytes'] // MIB} MiB in {total['reads']} reads, {total['write_bytes'] // MIB} MiB in "
            f"{total['writes']} writes, busiest drive {max(drive['busy_s'] for drive in counters):.2f} s")


def markdown(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
