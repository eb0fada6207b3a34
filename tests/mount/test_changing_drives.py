"""Pools that grow and shrink while mounted."""

import os

import pytest
from files import Files, check_filled, commit, fill, free_bytes
from pools import MIB, run

sanitized = pytest.mark.sanitized


def widths(pool, name):
    return {len(segment["data"]) for segment in pool.layout(name)["segments"][:-2]}


def add(pool, name, mib=256):
    pool.new_drive(name, mib)
    pool.run("drive", "add", "--kind=hdd", pool.mnt, name)


@sanitized
def test_more_drives_widen_stripes_and_share_the_data(make_pool):
    pool = make_pool(4)
    files = Files(pool, large=48 * MIB)
    for name, width in [("d4", 3), ("d5", 4), ("d6", 4)]:
        add(pool, name)
        assert widths(pool, "large") == {width}
    used = [drive["used"] for drive in pool.drives().values()]
    assert max(used) - min(used) < 4 * MIB
    files.check_without("d0", "d6")


@sanitized
def test_fewer_drives_narrow_stripes(make_pool):
    pool = make_pool(7)
    files = Files(pool)
    for name in ("d0", "d3", "d6"):
        pool.run("drive", "remove", pool.mnt, name)
        pool.unplug(name)
        assert pool.status()["state"] == "healthy" and name not in pool.drives()
    assert "at least 4" in pool.run("drive", "remove", pool.mnt, "d1", status=1).stderr
    files.check_without("d1", "d2")


def test_a_missing_drive_can_be_removed(make_pool):
    pool = make_pool(7)
    files = Files(pool)
    pool.remount(without=["d2"])
    pool.run("drive", "remove", pool.mnt, "d2")
    assert pool.status()["state"] == "healthy"
    files.check_without("d0", "d1")


def test_drives_with_only_metadata_and_the_log_can_be_removed(make_pool):
    pool = make_pool(9, kind=["ssd"] * 3 + ["hdd"] * 6)
    (pool.mnt / "folder").mkdir()
    for name in ("d0", "d1", "d2"):
        pool.run("drive", "remove", pool.mnt, name)
    commit(pool.mnt / "folder" / "logged", 0, b"kept")
    pool.remount(crash=True, without=["d0", "d1", "d2", "d3", "d4"], forget_index=True)
    assert (pool.mnt / "folder" / "logged").read_bytes() == b"kept"


def test_a_removal_that_cannot_fit_is_refused_beforehand(make_pool):
    pool = make_pool(mib=64)
    size = fill(pool.mnt / "filler")
    size = size * 85 // 100
    os.truncate(pool.mnt / "filler", size)
    layout = pool.layout("filler")
    assert "no room" in pool.run("drive", "remove", pool.mnt, "d0", status=1).stderr
    assert pool.layout("filler") == layout and pool.drives()["d0"]["state"] == "ok"


def test_a_full_pool_grows_by_a_drive(make_pool):
    pool = make_pool(mib=64)
    size = fill(pool.mnt / "filler")
    add(pool, "d6", mib=64)
    assert fill(pool.mnt / "more") > 0.7 * 64 * MIB * 4 / 6
    check_filled(pool.mnt / "filler", size)


@sanitized
def test_adding_to_a_degraded_pool_happens_wholly(pool):
    files = Files(pool)
    pool.remount(without=["d0"])
    add(pool, "d6")
    pool.remount(crash=True)
    assert {name: drive["state"] for name, drive in pool.drives().items() if name in ("d0", "d6")} == {
        "d0": "missing", "d6": "ok"}
    files.check_without("d1")


def test_adding_a_dead_drive_does_not_happen_at_all(make_pool):
    pool = make_pool(7, modelled=True, stage="drives")
    pool.unplug("d6")
    pool.mkfs()
    pool.unplug("d0")
    pool.mount()
    pool.plug("d6")
    pool.control("state d6 dead")
    assert "d6" in pool.run("drive", "add", pool.mnt, "d6", status=1).stderr
    pool.remount()
    assert "d6" not in pool.drives() and pool.status()["may_fail"] == 1


@sanitized
def test_a_newcomer_is_checked_as_mkfs_would(pool, make_pool):
    pool.new_drive("used")
    run("mkfs.ext4", "-q", pool.backing / "used")
    pool.new_drive("tiny", 8)
    (pool.path / "twin").symlink_to(pool.backing / "d0")
    (pool.path / "stranger").symlink_to(make_pool(stage="formatted").backing / "d0")
    for name in ("used", "tiny", "twin", "stranger", "d0", "absent", "../backing/used"):
        assert name in pool.run("drive", "add", pool.mnt, name, status=1).stderr
        assert name in pool.run("drive", "replace", pool.mnt, "d1", name, status=1).stderr
    assert "no drive named" in pool.run("drive", "remove", pool.mnt, "absent", status=1).stderr
    assert list(pool.drives()) == pool.names
    pool.run("drive", "add", "--force", "--kind", "ssd", pool.mnt, "used")
    assert pool.drives()["used"]["kind"] == "ssd"


@pytest.mark.parametrize("online", [False, True])
def test_drives_that_have_grown_are_used_in_full(make_pool, online):
    pool = make_pool(4, mib=64)
    before = free_bytes(pool)
    if not online:
        pool.umount()
    for name in pool.names:
        os.truncate(pool.backing / name, 128 * MIB)
    if online:
        pool.sync()
    else:
        assert "has grown" in pool.run("fsck", pool.path).stdout
        pool.mount()
    size = fill(pool.mnt / "filler")
    assert size > 1.95 * before
    pool.remount(crash=True, without=["d0"], forget_index=True)
    check_filled(pool.mnt / "filler", size)


def test_an_ssd_gives_room_to_a_full_pool_of_hdds(make_pool):
    pool = make_pool(6, mib=64)
    (pool.mnt / "big").write_bytes(bytes(pool.status()["free"] * 95 // 100))
    pool.sync()
    before = pool.status()["free"]
    pool.new_drive("ssd", 64)
    pool.run("drive", "add", "--kind", "ssd", pool.mnt, "ssd")
    assert pool.status()["free"] > before + (20 << 20)
