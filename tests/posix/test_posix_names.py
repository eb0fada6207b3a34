"""Names, special files, extended attributes, handles and limits."""

import errno
import os
import socket
import stat
from pathlib import Path

import pytest
from calls import EXCHANGE, NOREPLACE, WHITEOUT, fails, handle_of, opened, opened_by_handle, renameat2
from rig import run, wait_for


def test_special_files_work_and_last(make_pool):
    pool = make_pool(options="dev")
    os.mknod(pool.mnt / "zero", stat.S_IFCHR | 0o600, os.makedev(1, 5))
    os.mknod(pool.mnt / "block", stat.S_IFBLK, os.makedev(4095, (1 << 20) - 1))
    os.mkfifo(pool.mnt / "fifo")
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(bytes(pool.mnt / "socket"))
        server.listen()
        client.connect(bytes(pool.mnt / "socket"))
        server.accept()[0].close()
    pool.remount(forget_index=True)
    with opened(pool.mnt / "zero") as zero, opened(pool.mnt / "fifo") as fifo:
        os.write(fifo, os.read(zero, 3))
        assert os.read(fifo, 9) == bytes(3)
    assert (pool.mnt / "block").stat().st_rdev == os.makedev(4095, (1 << 20) - 1)
    assert (pool.mnt / "socket").is_socket() and (pool.mnt / "block").is_block_device()


def test_renameat2(pool):
    file, folder, moved = pool.mnt / "file", pool.mnt / "parent" / "folder", pool.mnt / "moved"
    folder.mkdir(parents=True)
    file.write_text("text")
    with fails(errno.EEXIST):
        renameat2(file, folder, NOREPLACE)
    with fails(errno.ENOENT):
        renameat2(file, moved, EXCHANGE)
    renameat2(file, folder, EXCHANGE)
    renameat2(folder, moved, WHITEOUT | NOREPLACE)
    pool.remount()
    assert file.is_dir() and moved.read_text() == "text"
    assert folder.is_char_device() and folder.stat().st_rdev == 0
    assert (pool.mnt.stat().st_nlink, folder.parent.stat().st_nlink) == (4, 2)


def test_a_listing_survives_changes_to_its_directory(pool):
    names = {f"{number:0200}" for number in range(600)}
    for name in names:
        (pool.mnt / name).touch()
    seen = []
    for entry in os.scandir(pool.mnt):
        if entry.name in names:
            seen.append(entry.name)
            os.rename(entry.path, pool.mnt / f"new{len(seen)}")
    assert sorted(seen) == sorted(names)
    assert len(os.listdir(pool.mnt)) == len(names)


def test_an_open_file_outlives_its_name(pool):
    with opened(pool.mnt / "file") as fd:
        os.write(fd, b"x" * 3_000_000)
        os.unlink(pool.mnt / "file")
        pool.sync()
        with opened(f"/proc/self/fd/{fd}", os.O_RDONLY | os.O_DIRECT) as direct:
            assert os.pread(direct, 4096, 1 << 20) == b"x" * 4096
        assert os.fstat(fd).st_nlink == 0 and os.listdir(pool.mnt) == []
        free = os.statvfs(pool.mnt).f_bfree
    wait_for(lambda: pool.sync() or os.statvfs(pool.mnt).f_bfree > free + 500, "free space")


def test_extended_attributes(pool):
    file = pool.mnt / "file"
    file.touch()
    values = {"user.empty": b"", "user.big": bytes(range(256)) * 64, "trusted.t": b"t", "security.s": b"s"}
    for name, value in values.items():
        os.setxattr(file, name, value, os.XATTR_CREATE)
    with fails(errno.EEXIST):
        os.setxattr(file, "user.big", b"", os.XATTR_CREATE)
    with fails(errno.ENODATA):
        os.setxattr(file, "user.absent", b"", os.XATTR_REPLACE)
    with fails(errno.EOPNOTSUPP):
        os.setxattr(file, "unknown.name", b"")
    os.setxattr(file, "user.gone", b"x")
    os.removexattr(file, "user.gone")
    with fails(errno.ENODATA):
        os.removexattr(file, "user.gone")
    pool.remount(forget_index=True)
    assert {name: os.getxattr(file, name) for name in os.listxattr(file)} == values


def test_limits_of_names_and_attributes(pool):
    file = pool.mnt / ("n" * 255)
    file.touch()
    assert os.pathconf(pool.mnt, "PC_NAME_MAX") == 255
    for call in (Path.touch, Path.mkdir, Path.stat, Path.unlink, file.rename):
        with fails(errno.ENAMETOOLONG):
            call(pool.mnt / ("n" * 256))
    os.symlink("t" * 4095, pool.mnt / "link")
    with fails(errno.E2BIG):
        os.setxattr(file, "user.big", bytes(16385))
    with fails(errno.ERANGE):
        os.setxattr(file, "user." + "n" * 251, b"")
    for number in range(256):
        os.setxattr(file, f"user.{number:0250}", b"")
    with fails(errno.ENOSPC):
        os.setxattr(file, "user.more", b"")
    times_ns = (-(1 << 40) * 10**9 + 1, (1 << 40) * 10**9 + 999_999_999)
    os.utime(file, ns=times_ns)
    pool.remount()
    assert len(os.listxattr(file)) == 256 and os.readlink(pool.mnt / "link") == "t" * 4095
    assert (file.stat().st_atime_ns, file.stat().st_mtime_ns) == times_ns


def test_limit_of_links(pool):
    file = pool.mnt / "file"
    file.touch()
    for number in range(64999):
        os.link(file, f"{file}{number}")
    with fails(errno.EMLINK):
        os.link(file, pool.mnt / "more")
    assert file.stat().st_nlink == 65000


@pytest.mark.parametrize("how", ["dropped", "remounted", "rebuilt"])
def test_a_handle_still_opens(pool, how):
    folder = pool.mnt / "a" / "b"
    folder.mkdir(parents=True)
    (folder / "file").write_text("text")
    ino = (folder / "file").stat().st_ino
    of_file, of_folder, of_top = handle_of(folder / "file"), handle_of(folder), handle_of(pool.mnt)
    folder.rename(pool.mnt / "a" / "c")
    if how == "dropped":
        run("mount", "-i", "-o", "remount", pool.mnt)  # empties the caches of this mount alone
    else:
        pool.remount(forget_index=how == "rebuilt")
    with opened_by_handle(pool.mnt, of_file) as fd:
        assert (os.read(fd, 9), os.fstat(fd).st_ino) == (b"text", ino)
    with opened_by_handle(pool.mnt, of_folder) as fd:
        assert os.readlink(f"/proc/self/fd/{fd}") == str(pool.mnt / "a" / "c")
    with opened_by_handle(pool.mnt, of_top) as fd:
        assert os.listdir(fd) == ["a"]


def test_the_handle_of_a_deleted_file_is_stale(pool):
    for _ in range(300):
        (pool.mnt / "file").touch()
        handle = handle_of(pool.mnt / "file")
        (pool.mnt / "file").unlink()
        with fails(errno.ESTALE):
            opened_by_handle(pool.mnt, handle)


def test_a_handle_does_not_open_the_file_that_took_its_number_after_a_crash(pool):
    (pool.mnt / "lost").touch()
    handle = handle_of(pool.mnt / "lost")
    pool.remount(crash=True)
    (pool.mnt / "lost").unlink(missing_ok=True)
    (pool.mnt / "new").touch()
    with fails(errno.ESTALE):
        opened_by_handle(pool.mnt, handle)


def test_overlayfs_upper_directory(pool):
    lower, merged, upper, work = pool.root / "lower", pool.root / "merged", pool.mnt / "upper", pool.mnt / "work"
    for folder in (lower / "folder", merged, upper, work):
        folder.mkdir(parents=True)
    for name in ("changed", "deleted", "moved", "folder/hidden"):
        (lower / name).write_text("old")

    def mount():
        run("mount", "-t", "overlay", "-o", f"lowerdir={lower},upperdir={upper},workdir={work}", "overlay", merged)

    mount()
    try:
        with open(merged / "changed", "a") as file:
            file.write(" and new")
        (merged / "deleted").unlink()
        (merged / "moved").rename(merged / "arrived")
        run("rm", "-r", merged / "folder")
        (merged / "folder").mkdir()
        run("umount", merged)
        pool.remount()
        mount()
        assert sorted(os.listdir(merged)) == ["arrived", "changed", "folder"]
        assert (merged / "changed").read_text() == "old and new" and os.listdir(merged / "folder") == []
    finally:
        run("umount", merged, check=False)
