"""Rebuilds at each pace, and over more stripes than one route holds."""

import os
import subprocess

import pytest
from files import Files, noise, read_uncached


def start_replacing(pool, options):
    pool.remount(options, without=["d1"])
    pool.new_drive("d6", 256)
    return subprocess.Popen([os.environ["ADAPTFS"], "drive", "replace", "--kind=hdd", pool.mnt, "d1", "d6"],
                            stdout=subprocess.DEVNULL)


@pytest.mark.sanitized
@pytest.mark.parametrize("pace", ["gentle", "normal", "urgent"])
def test_a_rebuild_beside_a_writer(pool, pace):
    files = Files(pool, large=40 << 20)
    with start_replacing(pool, f"cache=8M,rebuild={pace}") as job:
        for _ in range(10):
            files.change()
    assert job.returncode == 0 and pool.status()["state"] == "healthy"
    files.check_without("d0", "d2")


@pytest.mark.parametrize("crash", [False, True])
def test_a_rebuild_of_several_routes(pool, crash):
    """A route has 16,384 records with this cache. The scrub would find any piece that was passed over."""
    names = [str(number) for number in range(20000)]
    for name in names:
        (pool.mnt / name).write_bytes(noise(100, name))
    with start_replacing(pool, "cache=8M,rebuild=gentle") as job:
        while crash and job.poll() is None and not any(each.get("done") for each in pool.status()["jobs"]):
            read_uncached(pool.mnt / names[0])
        if crash:
            pool.remount(crash=True)
    pool.run("drive", "resync", pool.mnt)
    assert pool.status()["state"] == "healthy"
    assert pool.json("scrub", pool.mnt)["repaired"] == 0
    pool.remount(without=["d0", "d2"])
    assert [name for name in names if (pool.mnt / name).read_bytes() != noise(100, name)] == []
