"""A drive that works, but far more slowly than its peers. The judgement itself is in tests/unit/test_pace.c."""

import os
import random

import pytest
from files import Files, commit, levels, noise, read_uncached, rot
from pools import MIB, wait_for

pytestmark = pytest.mark.alone

BLOCK = 4096
DATA = noise(64 * MIB)
chance = random.Random(1)


def read_scattered(pool, count):
    with open(pool.mnt / "file", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        for block in chance.sample(range(len(DATA) // BLOCK), count):
            assert os.pread(file.fileno(), BLOCK, block * BLOCK) == DATA[block * BLOCK:(block + 1) * BLOCK]


def slow_drives(pool):
    return [name for name, drive in pool.drives().items() if drive["slow"]]


def read_until_slow(pool, names):
    wait_for(lambda: read_scattered(pool, 200) or slow_drives(pool) == names, f"{names} to be the slow drives", 120)


def growth(pool, counter, action):
    before = pool.drives()
    action()
    return {name: drive[counter] - before[name][counter] for name, drive in pool.drives().items()}


def store(make_pool, level="raid6"):
    pool = make_pool(kind="ssd", modelled=True)
    pool.run("policy", "set", pool.mnt, f"level={level}")
    commit(pool.mnt / "file", 0, DATA)
    pool.remount()
    assert levels(pool, "file") == {level}
    return pool


def slow_down(pool):
    pool.control("kind d1 hdd")
    read_until_slow(pool, ["d1"])


@pytest.mark.parametrize("level", ["raid6", "raid10"])
def test_reads_go_around_a_slow_drive_until_it_recovers(make_pool, level):
    pool = store(make_pool, level)
    read_scattered(pool, 1000)
    assert slow_drives(pool) == []
    slow_down(pool)
    reads = growth(pool, "reads", lambda: read_scattered(pool, 2000))
    assert reads["d1"] < 2000 / 6 / 3, reads
    pool.control("kind d1 ram")
    read_until_slow(pool, [])
    assert pool.status()["problems"] == []
    assert growth(pool, "reads", lambda: read_scattered(pool, 2000))["d1"] > 2000 / 6 / 3


def test_a_slow_drive_is_reported_and_scrubbed_and_the_pool_stays_healthy(make_pool):
    pool = store(make_pool)
    slow_down(pool)
    status = pool.status()
    assert (status["state"], status["may_fail"], pool.drives()["d1"]["state"]) == ("healthy", 2, "ok")
    text = pool.run("status", pool.mnt).stdout
    assert "ok, slow" in text and "Drive d1 is slow" in text and "d1 is slow" in pool.log()
    metrics = pool.run("metrics", pool.mnt).stdout
    for name, value in (("d0", 0), ("d1", 1)):
        assert f'adaptfs_drive_slow{{pool="{status["uuid"]}",drive="{name}"}} {value}\n' in metrics
    assert growth(pool, "read_bytes", lambda: pool.run("scrub", pool.mnt))["d1"] >= len(DATA) / 4


def test_a_slow_drive_is_used_when_it_is_needed(make_pool):
    pool = store(make_pool)
    files = Files(pool)
    slow_down(pool)
    files.change()
    pool.sync()
    for name in ("d0", "d4"):
        pool.control(f"state {name} dead")
    files.check()
    assert read_uncached(pool.mnt / "file") == DATA


def test_a_slow_drive_is_used_when_the_way_around_it_is_damaged(make_pool):
    pool = store(make_pool)
    slow_down(pool)
    for stripe in range(6):
        spoilt = []
        for chunk in range(4 * stripe, 4 * stripe + 4):
            others = [name for name in pool.names if name != "d1"]
            spoilt += rot(pool, DATA[chunk * 65536:chunk * 65536 + 512], others) if len(spoilt) < 2 else []
        assert len(spoilt) == 2
    assert read_uncached(pool.mnt / "file") == DATA
    assert pool.status()["damaged_files"] == []


def test_hdds_beside_ssds_are_not_slow(make_pool):
    pool = make_pool(kind=["ssd"] * 4 + ["hdd"] * 2, modelled=True)
    commit(pool.mnt / "file", 0, DATA)
    pool.remount()
    for name in ("d4", "d5"):
        pool.control(f"kind {name} hdd")
    assert growth(pool, "reads", lambda: read_scattered(pool, 1000))["d4"] > 50
    assert slow_drives(pool) == []
