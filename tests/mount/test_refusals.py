"""What mkfs and mount refuse: each refusal names its cause and changes nothing."""

import os
import struct

import pytest
from files import commit
from pools import MIB, is_mounted, run, with_own_dev

pytestmark = pytest.mark.sanitized


def state_of(pool):
    drives = [pool.backing / name for name in pool.names]
    return sorted(os.listdir(pool.path)), [(drive.stat().st_mtime_ns, drive.stat().st_blocks) for drive in drives]


def refuses(pool, command, *causes, options=()):
    before = state_of(pool)
    said = pool.run(command, *options, pool.path, *[pool.mnt] * (command == "mount"), status=1).stderr
    assert all(cause in said for cause in causes), said
    assert state_of(pool) == before and not is_mounted(pool.mnt)


@pytest.fixture
def blank(make_pool):
    return make_pool(mib=64, stage="drives")


@pytest.fixture
def formatted(make_pool):
    return make_pool(mib=64, stage="formatted")


@pytest.mark.parametrize("prepare, cause", [
    (lambda drive: run("mkfs.ext4", "-q", drive), "ext4"),
    (lambda drive: commit(drive, 446, struct.pack("<4xB3xII48xH", 0x83, 2048, 65536, 0xAA55)), "partition table"),
], ids=["filesystem", "partitions"])
def test_mkfs_overwrites_other_data_only_by_force(blank, prepare, cause):
    prepare(blank.backing / "d4")
    refuses(blank, "mkfs", "d4", cause, "--force")
    blank.mkfs("--force")
    assert run("blkid", "-p", blank.backing / "d4", check=False).stdout == ""


def test_mkfs_overwrites_a_pool_only_by_force(formatted):
    formatted.mount()
    commit(formatted.mnt / "old", 0, b"old")
    formatted.umount()
    refuses(formatted, "mkfs", "pool", "--force")
    formatted.mkfs("--force")
    formatted.mount()
    assert os.listdir(formatted.mnt) == []


def test_mkfs_never_takes_a_drive_that_is_in_use(blank):
    device = blank.loop_device(blank.backing / "d2")
    refuses(blank, "mkfs", "d2", "in use", options=["--force"])
    blank.unplug("d2")
    (blank.path / "d2").symlink_to(device)
    holder = os.open(device, os.O_RDONLY | os.O_EXCL)  # as a mounted filesystem holds it
    try:
        refuses(blank, "mkfs", "d2", "in use", options=["--force"])
    finally:
        os.close(holder)


def test_mkfs_never_takes_a_mounted_pool(pool):
    commit(pool.mnt / "file", 0, b"kept")
    assert str(pool.mnt) in pool.mkfs("--force", status=1).stderr
    pool.remount()
    assert (pool.mnt / "file").read_bytes() == b"kept"


@pytest.mark.parametrize("drives, cause", [(3, "too few"), (65, "too many"), ([64, 64, 63, 64], "d2")])
def test_mkfs_needs_the_right_drives(make_pool, drives, cause):
    refuses(make_pool(drives, mib=64, stage="drives"), "mkfs", cause)


def test_a_drive_listed_twice(blank):
    (blank.path / "twin").symlink_to(blank.backing / "d1")
    refuses(blank, "mkfs", "d1", "twin", "twice")
    blank.unplug("twin")
    blank.mkfs()
    (blank.path / "twin").symlink_to(blank.backing / "d1")
    refuses(blank, "mount", "d1", "twin", "twice")
    blank.unplug("twin")
    run("cp", blank.backing / "d1", blank.path / "clone")
    refuses(blank, "mount", "d1", "clone", "copies")


def test_drives_on_one_disk_get_a_warning(blank):
    assert "same physical disk" in blank.mkfs().stderr


def test_strays_are_not_drives(blank):
    (blank.path / "README").write_text("These are the drives.\n")
    (blank.path / "lost+found").mkdir()
    blank.mkfs()
    blank.mount()
    assert list(blank.drives()) == blank.names
    assert (blank.path / "README").read_text() == "These are the drives.\n"
    assert os.listdir(blank.path / "lost+found") == []


def test_mount_needs_a_pool(blank):
    refuses(blank, "mount", "mkfs")


def test_a_drive_of_another_pool(formatted, make_pool):
    (formatted.path / "stranger").symlink_to(make_pool(mib=64, stage="formatted").backing / "d0")
    refuses(formatted, "mount", "stranger", "another pool")


def test_a_pool_mounts_once_by_whatever_path(pool, make_pool):
    elsewhere = make_pool(0, stage="drives")
    for name in pool.names:
        (elsewhere.path / f"other-{name}").symlink_to(pool.backing / name)
    refuses(elsewhere, "mount", f"already mounted on {pool.mnt}")
    assert "already mounted" in pool.run("mount", pool.path, elsewhere.mnt, status=1).stderr
    assert "already mounted" in pool.run("mount", pool.path, pool.mnt, status=1).stderr


def crc64(data):
    crc = 2**64 - 1
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xC96C5795D7870F42 * (crc & 1)
    return crc ^ 2**64 - 1


def test_a_newer_format(formatted):
    drive = formatted.backing / "d3"
    with open(drive, "rb") as file:
        label = bytearray(file.read(MIB))
    struct.pack_into("<I", label, 16, 99)
    length, = struct.unpack_from("<I", label, 20)
    struct.pack_into("<Q", label, 8, crc64(label[16:length]))
    commit(drive, 0, label[:length])
    refuses(formatted, "mount", "format 99", "upgrade")


def test_no_fuse_device(formatted):
    before = state_of(formatted)
    done = run(*with_own_dev("mount -t tmpfs none /dev"), os.environ["ADAPTFS"], "mount", formatted.path, formatted.mnt,
               check=False)
    assert done.returncode == 1 and "/dev/fuse" in done.stderr
    assert state_of(formatted) == before


@pytest.mark.parametrize("option", ["cache=1k", "timeout=soon", "scoring=best", "cold_after=-1", "index=", "nonsense",
                                    "max_read=131072", "rebuild=fast", "rebuild"])
def test_a_bad_mount_option(formatted, option):
    before = state_of(formatted)
    done = formatted.run("mount", "-o", option, formatted.path, formatted.mnt, status=None)
    assert done.returncode == 2 and option.split("=")[0] in done.stderr
    assert state_of(formatted) == before


def test_a_busy_mount_stays(pool):
    with open(pool.mnt / "open", "wb") as file:
        assert "busy" in pool.run("umount", pool.mnt, status=1).stderr
        file.write(b"still works")
    pool.remount()
    assert (pool.mnt / "open").read_bytes() == b"still works"


def test_the_status_of_an_empty_mountpoint(formatted):
    said = formatted.run("status", formatted.mnt, status=1).stderr
    assert "no pool is mounted here" in said and "mkfs" not in said


def test_a_link_that_leads_nowhere(blank):
    (blank.path / "gone").symlink_to(blank.backing / "gone")
    refuses(blank, "mkfs", "gone", "leads nowhere")


def test_a_size_that_a_container_does_not_have(make_pool):
    pool = make_pool(0, stage="drives")
    for name in "abcd":
        (pool.path / name).mkdir()
    pool.mkfs("--size=64M")
    refuses(pool, "mkfs", "a/adaptfs.drive", "64 MiB", options=["--force", "--size=96M"])
    pool.mkfs("--force", "--size=64M")


@pytest.mark.parametrize("command", ["scrub", "umount"])
def test_the_directory_of_drives_in_place_of_the_mountpoint(pool, command):
    assert f"name its mountpoint, {pool.mnt}" in pool.run(command, pool.path, status=1).stderr
