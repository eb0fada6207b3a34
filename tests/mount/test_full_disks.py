"""A full pool, a full disk under the index and one under sparse images: ENOSPC, nothing lost, and deleting works."""

from itertools import combinations

import pytest
from files import STRIPE, Files, check_filled, commit, fill, free_bytes, noise
from pools import MIB, wait_for


@pytest.mark.parametrize("drives", [4, 5, 6, 9, [64, 64, 64, 96, 96, 128]], ids=str)
def test_df_says_what_can_be_written(make_pool, drives):
    pool = make_pool(drives, mib=64)
    (pool.mnt / "first").write_bytes(noise(20 * MIB))
    promised = free_bytes(pool)
    assert fill(pool.mnt / "rest") == pytest.approx(promised, rel=0.05)
    assert free_bytes(pool) < promised * 0.02


def test_df_counts_data_once_while_it_is_being_written(make_pool):
    pool = make_pool(modelled=True)
    commit(pool.mnt / "first", 0, noise(MIB))
    pool.sync()
    before, used = free_bytes(pool), pool.status()["drives"][0]["used"]
    pool.control("state all hung")
    try:
        (pool.mnt / "second").write_bytes(noise(8 * MIB))
        wait_for(lambda: pool.status()["drives"][0]["used"] > used + MIB // 2, "blocks for the data")
        taken = before - free_bytes(pool)
    finally:
        pool.control("state all ok")
    assert taken == pytest.approx(8 * MIB, abs=MIB)
    pool.sync()
    assert before - free_bytes(pool) == pytest.approx(8 * MIB, abs=MIB)


@pytest.mark.sanitized
def test_a_full_pool_overwrites_and_deletes(make_pool):
    pool = make_pool(mib=64)
    files = Files(pool, large=16 * MIB)
    size = fill(pool.mnt / "filler")
    files.write("large", 0, 16 * MIB)
    for stripe in range(40):
        files.write("large", stripe * STRIPE + 4096, 4096)
    pool.remount(crash=True)
    files.check()
    check_filled(pool.mnt / "filler", size)
    assert pool.status()["reduced_protection"] == {"tolerate_0": 0, "tolerate_1": 0}
    (pool.mnt / "filler").unlink()
    assert fill(pool.mnt / "again") > 0.98 * size


def test_mirrors_are_merged_before_the_pool_is_full(make_pool):
    pool = make_pool(mib=64, options="scoring=paper")
    promised = free_bytes(pool)
    files = Files(pool, large=24 * MIB)
    for round in range(4):
        for stripe in range(96):
            files.write("large", stripe * STRIPE, 4096)
    pool.sync()
    assert pool.layout("large")["bytes"]["raid10"] == 24 * MIB
    assert fill(pool.mnt / "filler") + 26 * MIB > 0.95 * promised
    assert pool.layout("large")["bytes"]["raid10"] == 0
    files.check()


@pytest.mark.sanitized
def test_the_disk_under_the_index_is_full(make_pool):
    pool = make_pool(stage="formatted")
    disk = pool.mount_tmpfs(pool.root / "disk", "8m")
    pool.mount(f"index={disk}")
    files = Files(pool)
    fill(disk / "hog")
    with pytest.raises(OSError, match="No space"):
        for number in range(5000):
            files.write(f"{number:0200}", 0, 100)
            if number % 100 == 0:
                pool.sync()
    assert "under the index is full" in pool.run("status", pool.mnt, status=None).stdout
    (pool.mnt / "sparse").unlink()
    del files.expected["sparse"]
    files.check()
    pool.remount()
    files.check()
    (disk / "hog").unlink()
    wait_for(lambda: not pool.status()["problems"], "room for the index")
    files.change()
    pool.remount()
    files.check()


@pytest.mark.sanitized
def test_the_disk_under_sparse_images_is_full(make_pool):
    pool = make_pool(0, stage="drives")
    pool.backing = pool.mount_tmpfs(pool.root / "disk", "450m")
    for number in range(6):
        pool.new_drive(f"d{number}", 1024)
    pool.mkfs()
    pool.mount()
    files = Files(pool)
    size = fill(pool.mnt / "filler")
    files.write("large", 4096, 4096)
    assert pool.status()["state"] == "healthy"
    pool.remount()
    files.check()
    check_filled(pool.mnt / "filler", size)
    (pool.mnt / "filler").unlink()
    commit(pool.mnt / "again", 0, noise(size // 2))
    files.check_without("d0", "d1")


def test_eight_unequal_drives_fill_up(make_pool):
    sizes = [64, 64, 80, 96, 96, 112, 128, 128]
    assert fill(make_pool(sizes).mnt / "filler") > 0.9 * sum(sizes) * MIB * 4 / 6


def test_a_very_unequal_pool_once_full_survives_every_pair(make_pool):
    pool = make_pool([64, 64, 64, 128, 1024])
    size = fill(pool.mnt / "filler")
    pool.umount()
    for pair in combinations(pool.names, 2):
        pool.unplug(*pair)
        pool.mount("ro")
        check_filled(pool.mnt / "filler", size)
        pool.umount()
        pool.plug(*pair)
