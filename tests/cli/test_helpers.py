"""The program under the names that mkfs(8), mount(8) and umount(8) run it by, and the timer's script."""

import errno
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from rig import is_mounted, run

SCRUB_ALL = Path(__file__).resolve().parents[2] / "packaging" / "systemd" / "scrub-all"


def helper(name, *words, status=0):
    done = run(name, *words, executable=os.environ["ADAPTFS"], check=False)
    assert done.returncode == status, done.stderr
    return done


def kernel_options(pool):
    return set(run("findmnt", "-n", "-o", "OPTIONS", "-M", pool.mnt).stdout.strip().split(","))


def test_the_defaults_of_fstab_give_a_mount_for_everyone(make_pool):
    pool = make_pool(stage="drives")
    helper("/sbin/mkfs.adaptfs", pool.path)
    done = helper("/sbin/mount.adaptfs", pool.path, pool.mnt, "-n", "-v", "-o", "rw,noatime,nofail,x-systemd.automount")
    assert str(pool.mnt) in done.stdout
    assert {"allow_other", "default_permissions", "noatime"} <= kernel_options(pool)
    assert not {"nosuid", "nodev"} & kernel_options(pool)
    (pool.mnt / "file").write_text("shared")
    (pool.mnt / "file").chmod(0o644)
    assert run("cat", pool.mnt / "file", user=65534).stdout == "shared"
    (pool.mnt / "file").chmod(0o600)
    assert "denied" in run("cat", pool.mnt / "file", user=65534, check=False).stderr
    assert "already mounted" in helper("mount.adaptfs", pool.path, pool.mnt, status=32).stderr
    assert "mount it again" in helper("mount.fuse.adaptfs", pool.path, pool.mnt, "-o", "ro,remount", status=1).stderr


def test_fake_sloppy_and_bad_options(make_pool):
    pool = make_pool(stage="formatted")
    helper("mount.adaptfs", pool.path, pool.mnt, "-f")
    refusal = helper("mount.adaptfs", pool.path, pool.mnt, "-o", "colour=red", status=1).stderr
    assert "unknown mount option 'colour=red'" in refusal
    assert "cache" in helper("mount.adaptfs", pool.path, pool.mnt, "-s", "-o", "cache=1", status=1).stderr
    assert not is_mounted(pool.mnt)
    helper("mount.fuse.adaptfs", pool.path, pool.mnt, "-s", "-o", "nosuid,colour=red,nodev", "-t", "fuse.adaptfs")
    assert {"nosuid", "nodev"} <= kernel_options(pool)


def test_the_rest_of_mounts_own_options_are_taken(make_pool):
    pool = make_pool(stage="formatted")
    options = 'nousers,noowner,nogroup,user=me,uhelper=udisks2,helper=x,mand,nosymfollow,symfollow,x-a="b,c",,noexec'
    helper("mount.adaptfs", pool.path, pool.mnt, "-o", options)
    assert {"noexec", "nosymfollow"} & kernel_options(pool) == {"noexec"}


def test_nosymfollow_takes_effect_with_the_other_flags(make_pool):
    pool = make_pool(stage="formatted")
    helper("mount.adaptfs", pool.path, pool.mnt, "-o", "nodev,noexec,noatime,sync,dirsync")
    usual = kernel_options(pool)
    (pool.mnt / "link").symlink_to(".")
    pool.umount()
    helper("mount.adaptfs", pool.path, pool.mnt, "-o", "nodev,noexec,nosymfollow,noatime,sync,dirsync")
    assert kernel_options(pool) == usual | {"nosymfollow"}
    with pytest.raises(OSError) as refusal:
        os.listdir(pool.mnt / "link")
    assert refusal.value.errno == errno.ELOOP and os.readlink(pool.mnt / "link") == "."
    pool.remount("ro,nosymfollow")
    assert {"ro", "nosuid", "nodev", "nosymfollow"} <= kernel_options(pool)
    pool.daemon.terminate()
    assert pool.daemon.wait(60) == 0 and not is_mounted(pool.mnt)
    assert "auto_unmount" in helper("mount.adaptfs", pool.path, pool.mnt, "-o", "nosymfollow,auto_unmount",
                                    status=32).stderr


@pytest.mark.parametrize("more", ["", ",nosymfollow"])
def test_a_context_reaches_the_kernel_whole_and_only_under_selinux(make_pool, more):
    pool = make_pool(stage="formatted")
    (pool.root / "mount.adaptfs").symlink_to(os.environ["ADAPTFS"])

    def data_for_the_kernel(change, options):
        """strace makes mount(2) fail, so the kernel's own security modules play no part."""
        script = f'mount --make-rprivate /sys; mount -t tmpfs none /sys/fs; {change}; exec "$@"'
        return run("unshare", "--mount", "--propagation=unchanged", "sh", "-ec", script, "sh", "strace", "-f", "-s999",
                   "--trace=mount", "--inject=mount:error=EINVAL", pool.root / "mount.adaptfs", pool.path, pool.mnt,
                   "-o", options + more, check=False).stderr.split('"fuse.adaptfs"')[1].replace('\\"', '"')

    contexts = ",".join(f'{kind}context="u:r:t:s0:c1,c2"' for kind in ("", "fs", "def", "root"))
    assert contexts in data_for_the_kernel("mkdir /sys/fs/selinux; touch /sys/fs/selinux/enforce", contexts)
    assert "context" not in data_for_the_kernel(":", contexts + ",seclabel")
    assert "not closed" in helper("mount.adaptfs", pool.path, pool.mnt, "-o", 'context="a,ro', status=1).stderr


def test_a_namespace_that_cannot_be_entered_is_not_passed_over(make_pool):
    """tests/vm/run enters a real one, which would lead out of a chroot here."""
    pool = make_pool(stage="formatted")
    assert "namespace" in helper("mount.adaptfs", pool.path, pool.mnt, "-N", "/proc/self/ns/uts", status=32).stderr
    assert not is_mounted(pool.mnt)
    pool.mount()
    assert "namespace" in helper("umount.fuse.adaptfs", pool.mnt, "-N", pool.root / "absent", status=1).stderr
    assert is_mounted(pool.mnt)


@pytest.mark.parametrize("name", ["adaptfs", "mkfs.adaptfs", "fsck.adaptfs", "mount.adaptfs"])
def test_each_name_tells_the_version(name):
    assert helper(name, "-V").stdout == helper("adaptfs", "--version").stdout != ""


def test_help_may_come_first():
    assert helper("adaptfs", "help", "drive", "add").stdout == helper("adaptfs", "drive", "add", "--help").stdout


def test_at_boot_the_mount_waits_for_a_late_drive(make_pool):
    pool = make_pool(stage="formatted")
    (pool.root / "mount.adaptfs").symlink_to(os.environ["ADAPTFS"])
    (pool.backing / "d2").rename(pool.backing / "late")
    just_booted = ["unshare", "--time", "--fork", f"--boottime=-{int(time.clock_gettime(time.CLOCK_BOOTTIME))}"]
    with subprocess.Popen([*just_booted, pool.root / "mount.adaptfs", pool.path, pool.mnt]) as mount:
        with pytest.raises(subprocess.TimeoutExpired):
            mount.wait(1)
        (pool.backing / "late").rename(pool.backing / "d2")
        assert mount.wait(60) == 0
    assert pool.status()["state"] == "healthy"


def test_umount_returns_only_when_the_drives_have_everything(pool):
    data = os.urandom(3 << 20)
    (pool.mnt / "file").write_bytes(data)
    with open(pool.mnt / "file"):
        assert "busy" in helper("umount.fuse.adaptfs", pool.mnt, "-t", "fuse.adaptfs", status=1).stderr
    helper("umount.fuse.adaptfs", pool.mnt, "-t", "fuse.adaptfs")
    pool.kill()  # as the end of a shutdown would
    pool.mount()
    assert (pool.mnt / "file").read_bytes() == data


def test_a_lazy_umount_keeps_what_is_written_afterwards(pool):
    with open(pool.mnt / "file", "w") as file:
        helper("umount.fuse.adaptfs", pool.mnt, "-l")
        assert not is_mounted(pool.mnt)
        file.write("late")
    helper("mount.adaptfs", pool.path, pool.mnt)
    assert (pool.mnt / "file").read_text() == "late"


def test_a_mount_or_fsck_straight_after_the_bare_system_call_waits(pool):
    for turn, fsck_flag in enumerate([None, "-n", "-p", "-y"]):
        data = os.urandom(8 << 20)
        (pool.mnt / f"file{turn}").write_bytes(data)
        run("umount", "--internal-only", pool.mnt)
        if fsck_flag:
            helper("fsck.adaptfs", fsck_flag, pool.path)
        helper("mount.adaptfs", pool.path, pool.mnt)
        assert (pool.mnt / f"file{turn}").read_bytes() == data


def test_the_timers_script_scrubs_a_pool_once(make_pool, tmp_path):
    pool = make_pool(stage="formatted")
    spaced = pool.root / "two words"
    spaced.mkdir()
    # Other pools on this machine are none of the test's business.
    (tmp_path / "findmnt").write_text(f'#!/bin/sh\nexec {shutil.which("findmnt")} --source {pool.path} "$@"\n')
    (tmp_path / "findmnt").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert run(SCRUB_ALL, os.environ["ADAPTFS"], env=environment).stdout == ""
    pool.run("mount", pool.path, spaced)
    try:
        run("mount", "--bind", spaced, pool.mnt)
        assert run(SCRUB_ALL, os.environ["ADAPTFS"], env=environment).stdout.count("Checked") == 1
        assert pool.status()["scrub"]["ended"] > 0
        assert run(SCRUB_ALL, "false", env=environment, check=False).returncode == 1
    finally:
        run("umount", "--internal-only", pool.mnt, check=False)
        pool.run("umount", spaced)
