"""Disks as Linux presents them: pulled, write-protected, cut short, asleep, and formatted by somebody else."""

import hashlib
import json
import os
import subprocess
import time

import pytest
from files import Files, commit, noise
from pools import MIB, run, wait_for

PARTITION_TYPE = "05DA7CAA-3FFB-4D62-9548-26B5B640DF6A"


def as_disk(pool, name, *options):
    """Puts a loop device between an image and its link."""
    pool.unplug(name)
    (pool.path / name).symlink_to(pool.loop_device(pool.backing / name, *options))
    return (pool.path / name).resolve()


def pool_of_disks(make_pool, *options, mib=128):
    pool = make_pool(mib=mib, stage="drives")
    pool.disks = {name: as_disk(pool, name, *options) for name in pool.names}
    pool.mkfs()
    pool.mount()
    return pool


def resize(pool, name, size):
    os.truncate(pool.backing / name, size)
    run("losetup", "--set-capacity", pool.disks[name])


def partitions(disk):
    table = json.loads(run("sfdisk", "--json", disk).stdout)["partitiontable"]
    return [(part["type"], part["start"] * table["sectorsize"], part["size"] * table["sectorsize"])
            for part in table["partitions"]]


def fingerprint(path):
    return hashlib.sha256(path.read_bytes()).digest()


def traffic(pool):
    return {name: [drive[key] for key in ("read_bytes", "write_bytes", "flushes")]
            for name, drive in pool.rig.counters().items()}


def let_it_fall_idle(pool):
    """A remount leaves no checkpoint to come."""
    pool.remount()
    pool.sync()


@pytest.mark.sanitized
def test_a_disk_is_pulled_under_writes(make_pool):
    pool = pool_of_disks(make_pool)
    files = Files(pool)
    resize(pool, "d2", 0)
    files.change()
    pool.sync()
    assert pool.status()["state"] == "degraded" and pool.drives()["d2"]["state"] != "ok"
    pool.remount(without=["d4"])
    files.check()


def test_an_idle_pool_notices_a_pulled_disk_and_wakes_no_other(make_pool):
    pool = make_pool(modelled=True, stage="drives")
    pool.unplug("d5")
    with open(pool.root / "d5", "wb") as image:
        image.truncate(256 * MIB)
    (pool.path / "d5").symlink_to(pool.root / "d5")
    pool.mkfs()
    pool.mount()
    files = Files(pool)
    let_it_fall_idle(pool)
    before = traffic(pool)
    os.truncate(pool.root / "d5", 0)
    wait_for(lambda: pool.drives()["d5"]["state"] == "missing", "notice")
    time.sleep(7)  # longer than a checkpoint is put off
    assert traffic(pool) == before
    files.change()
    pool.remount(crash=True, without=["d0"])
    files.check()


def test_a_degraded_pool_and_a_listing_leave_the_disks_asleep(make_pool):
    pool = make_pool(7, modelled=True, stage="drives")
    pool.unplug("d6")
    pool.mkfs()
    pool.mount()
    for number in range(20):
        (pool.mnt / str(number)).mkdir()
        commit(pool.mnt / str(number) / "file", 0, b"data")
    pool.remount(without=["d0"])
    pool.plug("d6")
    let_it_fall_idle(pool)
    pool.run("drive", "resync", pool.mnt, status=1)  # which looks at the stranger once
    pool.sync()
    before, unread = traffic(pool), (pool.mnt / "7").stat().st_atime_ns
    run("ls", "-lR", pool.mnt)
    time.sleep(7)
    assert traffic(pool) == before
    pool.remount()
    assert (pool.mnt / "7").stat().st_atime_ns > unread


@pytest.mark.parametrize("how", ["filesystem", "device"])
def test_a_write_protected_member_means_a_degraded_mount(make_pool, how):
    pool = pool_of_disks(make_pool) if how == "device" else make_pool()
    files = Files(pool)
    pool.umount()
    image = pool.backing / "d1"
    protect, allow = {"filesystem": (["mount", "--bind", "-o", "ro", image, image], ["umount", image]),
                      "device": (["blockdev", "--setro", pool.path / "d1"],
                                 ["blockdev", "--setrw", pool.path / "d1"])}[how]
    run(*protect)
    try:
        pool.mount()
        files.change()
        files.check()
        assert "d1 is write-protected" in pool.run("status", pool.mnt, status=1).stdout
    finally:
        wait_for(lambda: run(*allow, check=False).returncode == 0, "end of the protection")
    wait_for(lambda: pool.status()["state"] == "healthy", "return of the drive")
    files.check_without("d0", "d2")


@pytest.mark.parametrize("framed", [False, True])
def test_drives_that_come_back_a_sector_short_work_on(make_pool, framed):
    pool = pool_of_disks(make_pool) if framed else make_pool(mib=128)
    files = Files(pool)
    pool.umount()
    for name in pool.names:
        resize(pool, name, 128 * MIB - 512) if framed else os.truncate(pool.backing / name, 128 * MIB - 512)
    pool.mount()
    files.check()
    files.change()
    assert pool.json("scrub", pool.mnt)["lost"] == 0 and pool.json("scrub", pool.mnt)["repaired"] == 0
    assert pool.status()["state"] == "healthy"
    assert {(pool.backing / name).stat().st_size for name in pool.names} == {128 * MIB - 512}
    files.check_without("d0", "d1")


def test_drives_that_come_back_much_shorter_can_be_read(pool):
    files = Files(pool)
    pool.umount()
    for name in pool.names:
        os.truncate(pool.backing / name, 200 * MIB)
    assert "smaller than it was" in pool.run("mount", pool.path, pool.mnt, status=1).stderr
    pool.mount("rescue")
    files.check()


@pytest.mark.parametrize("crashes", [False, True])
def test_the_old_drive_stays_if_the_new_one_dies(make_pool, crashes):
    pool = make_pool(7, modelled=True, stage="drives", options="cache=16M")
    pool.unplug("d6")
    pool.mkfs()
    pool.mount()
    files = Files(pool, large=160 * MIB)
    pool.plug("d6")
    pool.control("kind all hdd")
    with subprocess.Popen([os.environ["ADAPTFS"], "drive", "replace", "--kind=hdd", pool.mnt, "d0", "d6"],
                          stderr=subprocess.PIPE, text=True) as replace:
        wait_for(lambda: pool.rig.counters()["d6"]["write_bytes"] > 4 * MIB, "copy")
        if crashes:
            pool.kill()
        pool.control("state d6 dead")
        pool.control("kind all ram")
        assert crashes or "the old drive stays" in replace.stderr.read()
    assert replace.returncode == 1
    if crashes:
        pool.mount()
    wait_for(lambda: pool.status()["state"] == "healthy", "departure of the new drive")
    assert sorted(pool.drives()) == pool.names[:6]
    files.check_without("d1", "d2")


@pytest.mark.parametrize("sector", [512, 4096])
def test_a_whole_disk_gets_a_partition_table_that_follows_its_size(make_pool, sector):
    pool = pool_of_disks(make_pool, f"--sector-size={sector}")
    files = Files(pool)
    assert partitions(pool.disks["d0"]) == [(PARTITION_TYPE, MIB, 126 * MIB)]
    assert "gpt" in run("wipefs", pool.disks["d0"]).stdout
    resize(pool, "d0", 160 * MIB)
    pool.sync()
    pool.umount()
    resize(pool, "d1", 160 * MIB)
    pool.mount()
    for name in ("d0", "d1"):
        assert partitions(pool.disks[name]) == [(PARTITION_TYPE, MIB, 158 * MIB)]
        assert pool.drives()[name]["size"] == 158 * MIB
    pool.umount()
    run("wipefs", "--all", "--force", pool.disks["d2"])
    pool.unplug("d3")
    pool.plug("d3")  # as an image of the disk
    pool.mount()
    assert pool.status()["state"] == "healthy"
    pool.remount(without=["d4", "d5"])
    files.check()


def test_a_disk_takes_the_place_of_an_equal_one_that_had_no_table(make_pool):
    """From 2 GiB on, a drive's log does not shrink with it."""
    pool = make_pool(mib=4096)
    files = Files(pool)
    pool.remount(without=["d0"])
    pool.new_drive("new", 4096)
    disk = as_disk(pool, "new")
    pool.run("drive", "replace", pool.mnt, "d0", "new")
    assert partitions(disk) == [(PARTITION_TYPE, MIB, 4094 * MIB)]
    pool.remount(without=["d1", "d2"])
    files.check()


def test_a_disk_that_has_left_can_join_again(make_pool):
    pool = pool_of_disks(make_pool)
    pool.run("drive", "remove", pool.mnt, "d5")
    pool.run("identify", pool.disks["d5"], status=1)
    pool.run("drive", "add", pool.mnt, "d5")
    identity = pool.json("identify", pool.disks["d5"])
    assert identity == {"pool": pool.status()["uuid"], "drive": pool.drives()["d5"]["uuid"]}
    assert "ID_FS_TYPE=adaptfs_member\n" in pool.run("identify", pool.disks["d5"]).stdout


def test_the_smallest_disks_do_without_a_table(make_pool):
    pool = pool_of_disks(make_pool, mib=64)
    assert pool.drives()["d0"]["size"] == 64 * MIB


FORMATS = {"ext4": "mkfs.ext4 -qF -E nodiscard $0 100M", "btrfs": "mkfs.btrfs -qfK $0", "swap": "mkswap -f $0",
           "table": "echo 'start=2048, size=4096' | sfdisk --label=dos --wipe=always $0",
           "partition": "mkfs.ext4 -qF -E nodiscard,offset=1048576 $0 100M"}


@pytest.mark.parametrize("framed, what", [(False, "ext4"), (False, "swap"), (False, "table"), (True, "ext4"),
                                          (True, "btrfs"), (True, "table"), (True, "partition")])
def test_a_member_that_was_formatted_is_left_alone(make_pool, framed, what):
    pool = pool_of_disks(make_pool) if framed else make_pool(mib=128)
    files = Files(pool)
    pool.umount()
    drive = (pool.path / "d3").resolve()
    run("sh", "-c", FORMATS[what], drive)
    before = fingerprint(drive)
    pool.run("fsck", "--repair", pool.path)
    pool.mount()
    files.change()
    pool.run("drive", "resync", pool.mnt, status=1)
    # mkfs.btrfs clears both ends, so no label is left to tell which member it was.
    assert ("missing" if what == "btrfs" else "formatted for") in pool.run("status", pool.mnt, status=1).stdout
    pool.run("drive", "replace", pool.mnt, "d3", "d3", status=1)
    assert fingerprint(drive) == before
    pool.run("drive", "replace", "--force", pool.mnt, "d3", "d3")
    pool.remount(without=["d0", "d1"])
    files.check()


def test_an_image_of_a_filesystem_among_the_data_is_no_claim(make_pool):
    """The log begins where btrfs has its superblock."""
    pool = make_pool(mib=128)
    commit(pool.mnt / "file", 0, noise(MIB))
    pool.umount()
    run("truncate", "-s", "128M", pool.root / "image")
    run("mkfs.btrfs", "-q", pool.root / "image")
    commit(pool.backing / "d0", 65536, (pool.root / "image").read_bytes()[65536:65536 + 4096])
    commit(pool.backing / "d0", 100, b"a torn label")
    assert "btrfs" in run("wipefs", pool.backing / "d0").stdout
    pool.mount()
    assert pool.status()["state"] == "healthy"


def test_a_formatted_member_that_is_in_use_does_not_stop_the_mount(make_pool):
    pool = pool_of_disks(make_pool)
    files = Files(pool)
    pool.umount()
    run("sh", "-c", FORMATS["ext4"], pool.disks["d3"])
    (pool.root / "other").mkdir()
    run("mount", pool.disks["d3"], pool.root / "other")
    pool.cleanups.callback(run, "umount", pool.root / "other")
    pool.mount()
    files.check()
    assert "formatted for another use" in pool.run("status", pool.mnt, status=1).stdout
