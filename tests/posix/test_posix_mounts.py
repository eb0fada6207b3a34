"""Read-only mounts, mounts by an ordinary user, and stopping by signal."""

import errno
import mmap
import os
import shutil
import signal
import stat
import zlib
from contextlib import suppress

import pytest
from calls import fails, opened
from pools import with_own_dev
from rig import is_mounted, run


def fingerprints(pool):
    return {path.name: (path.stat().st_mtime_ns, zlib.crc32(path.read_bytes())) for path in pool.backing.iterdir()}


@pytest.mark.parametrize("past", ["clean", "crash", "damage"])
def test_a_read_only_mount_writes_nothing(make_pool, past):
    pool = make_pool(mib=64)
    file, content = pool.mnt / "file", b"old" * 1_000_000
    file.write_bytes(content)
    pool.sync()
    with opened(file) as fd, opened(pool.mnt / "orphan"):
        os.unlink(pool.mnt / "orphan")
        os.write(fd, b"new")
        os.fsync(fd)
    pool.kill() if past == "crash" else pool.umount()
    if past == "damage":
        drive = pool.backing / "d1"
        drive.write_bytes(drive.read_bytes().replace(b"old", b"bad"))
        pool.unplug("d0")
        pool.forget_index()
    before = fingerprints(pool)
    pool.mount("ro")
    assert os.statvfs(pool.mnt).f_flag & os.ST_RDONLY
    assert file.read_bytes() == b"new" + content[3:] and os.listdir(pool.mnt) == ["file"]
    for words in (["scrub", pool.mnt], ["sync", pool.mnt], ["drive", "resync", pool.mnt]):
        pool.run(*words, status=None)
    pool.run("policy", "set", file, "level=raid10", status=1)
    for _ in range(2):
        with fails(errno.EROFS):
            file.write_bytes(b"x")
        run("mount", "-i", "-o", "remount,rw", pool.mnt)  # the daemon still refuses
    pool.umount()
    assert fingerprints(pool) == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_daemon_with_everything_saved(pool, number):
    content = b"mapped" * 5_000_000
    fd = os.open(pool.mnt / "file", os.O_RDWR | os.O_CREAT)
    try:
        os.write(fd, bytes(len(content)) + b"written")
        with mmap.mmap(fd, 0) as mapping:
            mapping[:len(content)] = content
            pool.daemon.send_signal(number)
            assert pool.daemon.wait(60) == 0 and not is_mounted(pool.mnt)
    finally:
        with suppress(OSError):  # the mount has gone
            os.close(fd)
    pool.mount()
    assert zlib.crc32((pool.mnt / "file").read_bytes()) == zlib.crc32(content + b"written")


AS_AN_ORDINARY_USER = """
    trap 'fusermount3 -quz mnt || true' EXIT
    mkdir pool mnt
    truncate -s 64M pool/a pool/b pool/c pool/d
    ../adaptfs mkfs pool
    ../adaptfs mount pool mnt
    echo text > mnt/file
    ../adaptfs policy set mnt/file level=raid10
    ../adaptfs scrub mnt
    ../adaptfs umount mnt
    test ! -e mnt/file
    ../adaptfs mount pool mnt
    ../adaptfs status mnt
    cat mnt/file
    ../adaptfs umount mnt
"""


def test_an_ordinary_user_makes_mounts_and_manages_a_pool(make_pool):
    """In a mount namespace whose /dev/fuse has the mode that distributions give it, and containers often do not."""
    root, nobody = make_pool(0, stage="drives").root, 65534  # fusermount3 wants a user who has a name
    shutil.copy(os.environ["ADAPTFS"], root / "adaptfs")
    os.mknod(root / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    (root / "fuse").chmod(0o666)
    (root / "home").mkdir()
    os.chown(root / "home", nobody, nobody)
    done = run(*with_own_dev("mount --bind ../fuse /dev/fuse"),
               "setpriv", f"--reuid={nobody}", f"--regid={nobody}", "--clear-groups", "sh", "-ec", AS_AN_ORDINARY_USER,
               cwd=root / "home", timeout=120)
    assert done.stdout.endswith("text\n")
