"""What other users may do: modes, ACLs, the special bits, and administrative commands."""

import errno
import os
import shutil
import socket
import struct
from contextlib import suppress
from pathlib import Path

import pytest
from calls import ALICE, BOB, KEEP_SIZE, PUNCH_HOLE, STAFF, acting_as, fails, fallocate, mode_of, opened
from rig import run

POLICY = "user.adaptfs.policy"
CHANGES = {"write": (0, lambda fd: os.write(fd, b"x")),
           "direct": (os.O_DIRECT, lambda fd: os.write(fd, bytes(4096))),
           "open": (os.O_TRUNC, lambda fd: None),
           "truncate": (0, lambda fd: os.ftruncate(fd, 1)),
           "reserve": (0, lambda fd: fallocate(fd, 0, 0, 9999)),
           "punch": (0, lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 1)),
           "copy": (0, lambda fd: os.copy_file_range(fd, fd, 1, 0, 2))}


@pytest.fixture
def pool(make_pool):
    return make_pool(options="allow_other,suid")


def make(path, mode, user=0, group=0, folder=False):
    path.mkdir() if folder else path.write_text("text")
    os.chown(path, user, group)
    path.chmod(mode)
    return path


def acl_of(path):
    return run("getfacl", "--omit-header", "--numeric", "--no-effective", path).stdout.split()


def test_only_the_owner_of_the_mount_gets_in_without_allow_other(make_pool):
    pool = make_pool()
    with acting_as(ALICE), fails(errno.EACCES):
        os.listdir(pool.mnt)


def test_modes_are_enforced(pool):
    file = make(pool.mnt / "file", 0o640, ALICE, STAFF)
    hidden = make(make(pool.mnt / "folder", 0o700, folder=True) / "hidden", 0o644)
    os.setxattr(file, "trusted.secret", b"x")
    with acting_as(BOB, [STAFF]):
        assert file.read_text() == "text" and os.listxattr(file) == []
        for refused in (lambda: file.write_text(""), lambda: os.setxattr(file, "user.x", b""), file.unlink,
                        hidden.stat):
            with fails(errno.EACCES):
                refused()
        with fails(errno.EPERM):
            file.chmod(0o666)
    with acting_as(BOB), fails(errno.EACCES):
        file.read_text()


def test_a_user_whom_only_an_acl_admits_creates_a_file(pool):
    folder = make(pool.mnt / "folder", 0o700, folder=True)
    run("setfacl", "-m", f"u:{ALICE}:rwx,u:{BOB}:x,d:u:{BOB}:rwx", folder)
    with acting_as(ALICE, umask=0o077):
        (folder / "file").write_text("text")
        (folder / "inner").mkdir()
    pool.remount()
    assert acl_of(folder / "file") == ["user::rw-", f"user:{BOB}:rwx", "group::---", "mask::rw-", "other::---"]
    assert f"default:user:{BOB}:rwx" in acl_of(folder / "inner") and mode_of(folder / "inner") == 0o770
    with acting_as(BOB):
        (folder / "file").write_text("changed")
        with fails(errno.EACCES):
            (folder / "other").touch()


def test_the_mode_and_the_acl_follow_each_other(pool):
    file = make(pool.mnt / "file", 0o600)
    run("setfacl", "-m", f"u:{ALICE}:rw", file)
    assert mode_of(file) == 0o660
    file.chmod(0o640)
    with acting_as(ALICE):
        assert file.read_text() == "text"
        with fails(errno.EACCES):
            file.write_text("")
    run("setfacl", "-b", file)
    assert (mode_of(file), os.listxattr(file)) == (0o600, [])


def test_a_sticky_directory_protects_others_files(pool):
    folder = make(pool.mnt / "folder", 0o1777, folder=True)
    file = make(folder / "file", 0o666, ALICE)
    with acting_as(BOB):
        for refused in (file.unlink, lambda: file.rename(folder / "taken")):
            with fails(errno.EPERM):
                refused()
    with acting_as(ALICE):
        file.unlink()


def test_a_setgid_directory_hands_down_its_group(pool):
    folder = make(pool.mnt / "folder", 0o2777, group=STAFF, folder=True)
    with acting_as(ALICE):
        (folder / "inner").mkdir()
        (folder / "outsider").touch(0o2755)
    with acting_as(ALICE, [STAFF]):
        (folder / "member").touch(0o2755)
    assert {path.name: (path.stat().st_gid, mode_of(path)) for path in folder.iterdir()} == {
        "inner": (STAFF, 0o2755), "outsider": (STAFF, 0o755), "member": (STAFF, 0o2755)}


def test_changing_a_file_takes_away_its_privileges(pool):
    for name, (flags, change) in CHANGES.items():
        file, roots = make(pool.mnt / name, 0o6777), make(pool.mnt / f"root's {name}", 0o6777)
        os.setxattr(file, "security.capability", struct.pack("<5I", 0x02000000, 1, 0, 0, 0))
        with acting_as(ALICE), opened(file, os.O_RDWR | flags) as fd:
            change(fd)
        with opened(roots, os.O_RDWR | flags) as fd:
            change(fd)
        assert (name, mode_of(file), os.listxattr(file), mode_of(roots)) == (name, 0o777, [], 0o6777)
    file = make(pool.mnt / "given away", 0o6755)
    os.chown(file, ALICE, -1)
    assert mode_of(file) == 0o755


@pytest.mark.parametrize("groups, mode", [([], 0o775), ([STAFF], 0o2775)])
def test_only_a_member_of_the_group_keeps_setgid(pool, groups, mode):
    by_acl, by_mode = (make(pool.mnt / name, 0o2755, ALICE, STAFF) for name in ("acl", "mode"))
    run("setfacl", "-m", f"u:{BOB}:rwx", by_acl, user=ALICE, group=ALICE, extra_groups=groups)
    with acting_as(ALICE, groups):
        by_mode.chmod(0o2775)
    assert (mode_of(by_acl), mode_of(by_mode)) == (mode, mode)


@pytest.mark.parametrize("mode", [0o2666, 0o6666])
def test_a_change_from_outside_the_group_clears_setgid(pool, mode):
    for name, (flags, change) in CHANGES.items():
        for user, groups, left in ((ALICE, [], 0o666), (BOB, [STAFF], 0o2666), (0, [], mode)):
            file = make(pool.mnt / f"{name} {user}", mode, group=STAFF)
            with acting_as(user, groups), opened(file, os.O_RDWR | flags) as fd:
                change(fd)
            assert (name, user, mode_of(file)) == (name, user, left)


def test_a_writer_whom_an_acl_admits_clears_setgid(pool):
    file = make(pool.mnt / "file", 0o2660, group=STAFF)
    run("setfacl", "-m", f"u:{ALICE}:rw", file)
    with acting_as(ALICE), opened(file) as fd:
        os.write(fd, b"x")
    assert mode_of(file) == 0o660 and f"user:{ALICE}:rw-" in acl_of(file)


def test_chown_from_outside_the_group_clears_setgid_but_utimes_does_not(pool):
    given, same, touched = (make(pool.mnt / name, 0o2664, ALICE, STAFF) for name in ("given", "same", "touched"))
    folder = make(pool.mnt / "folder", 0o2775, ALICE, STAFF, folder=True)
    with acting_as(ALICE):
        os.chown(given, -1, ALICE)
        os.chown(same, -1, -1)
        os.chown(folder, -1, ALICE)
        os.utime(touched)
        os.utime(touched, (1, 2))
    with acting_as(BOB), suppress(PermissionError):
        os.chown(touched, -1, -1)
    assert [mode_of(path) for path in (given, same, touched, folder)] == [0o664, 0o664, 0o2664, 0o2775]


def test_only_the_owner_lowers_the_protection_of_a_file(pool):
    folder = make(pool.mnt / "folder", 0o777, ALICE, folder=True)
    others = make(folder / "file", 0o666, BOB)
    with acting_as(BOB), fails(errno.EPERM):
        os.setxattr(folder, POLICY, b"tolerate=0")
    with acting_as(ALICE):
        os.setxattr(folder, POLICY, b"tolerate=1")
    assert b"tolerate=1" in os.getxattr(folder, POLICY) and b"tolerate=2" in os.getxattr(others, POLICY)


def test_other_users_cannot_give_commands(pool):
    program = shutil.copy(os.environ["ADAPTFS"], pool.root)
    for words in (["status", pool.mnt], ["scrub", pool.mnt], ["sync", pool.mnt], ["umount", pool.mnt],
                  ["policy", "show", pool.mnt], ["policy", "set", pool.mnt, "tolerate=0"],
                  ["drive", "remove", pool.mnt, "d0"]):
        done = run(program, *words, user=ALICE, group=ALICE, check=False)
        assert done.returncode == 1 and "only root and the user who mounted" in done.stderr, words


def test_the_daemon_itself_refuses_other_users(pool):
    ours = f"/{pool.mnt.stat().st_dev}/"
    name = next(word for word in Path("/proc/net/unix").read_text().split()
                if word.startswith("@adaptfs/") and ours in word)

    def answer():
        with socket.socket(socket.AF_UNIX) as channel, suppress(ConnectionError):
            channel.connect("\0" + name[1:])
            channel.send(b'{"command": "status"}')
            return channel.recv(1)

    assert answer() == b"{"
    with acting_as(ALICE):
        assert not answer()


def test_other_users_cannot_read_the_drives_or_the_index(make_pool):
    pool = make_pool(5, stage="drives")
    (pool.backing / "d0").chmod(0o666)
    (pool.path / "folder").mkdir()
    pool.mkfs("--size=64M")
    pool.mount()
    pool.new_drive("added")
    pool.run("drive", "add", pool.mnt, "added")
    files = [*pool.backing.iterdir(), *(pool.path / "folder").iterdir(), *(pool.path / ".adaptfs").iterdir()]
    assert len(files) >= 8
    for file in files:
        with acting_as(ALICE), fails(errno.EACCES):
            file.open().close()
