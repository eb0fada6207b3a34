"""A pool for one test: drives, a mount point and a daemon, all gone afterwards. Needs root.

Tests get theirs from the fixtures of conftest.py:

    def test_something(pool):                # six 256 MiB HDD images, formatted and mounted
        (pool.mnt / "file").write_bytes(b"x")
        pool.remount(without=["d0", "d3"], forget_index=True)
        assert pool.status()["state"] == "degraded"

    def test_more(make_pool):
        pool = make_pool([64, 64, 128, 128], kind="ssd", options="scoring=paper")
        blank = make_pool(6, stage="drives")  # or "formatted"
        failing = make_pool(6, modelled=True)
        failing.control("state d1 hung")
"""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from rig import Drives, is_mounted, run, wait_for

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def adaptfs(*words, status=0, timeout=120, **options):
    """Runs the program, and checks its exit status unless `status` is None."""
    done = run(os.environ["ADAPTFS"], *words, check=False, timeout=timeout, **options)
    assert status in (None, done.returncode), f"{words}: exit {done.returncode}: {done.stdout}{done.stderr}"
    return done


def begin(*words, **options):
    """Starts a command, and does not wait for it."""
    return subprocess.Popen([os.environ["ADAPTFS"], *map(str, words)], **options)


def with_own_dev(change):
    """The words before a command that is to see /dev after that shell command, which no other process then does."""
    # unshare would make all of / private, which fails in a chroot whose top is not a mount point.
    script = f'mount --make-rprivate /dev; {change}; exec "$@"'
    return ["unshare", "--mount", "--propagation=unchanged", "sh", "-ec", script, "sh"]


class Pool:
    """`path` is the pool directory, with links d0, d1, ... to the drives in `backing`; `mnt` is the mount point.

    `drives` is a count, or each drive's size in MiB. `kind` is one for all, or a list. The drives are sparse files on a
    tmpfs of their own, or with `modelled` drivesim's, which take `control` lines and start with no delays.
    """

    def __init__(self, drives=6, mib=256, kind="hdd", modelled=False):
        sizes = [mib] * drives if isinstance(drives, int) else list(drives)
        self.names = [f"d{i}" for i in range(len(sizes))]
        self.kinds = dict(zip(self.names, [kind] * len(sizes) if isinstance(kind, str) else kind))
        self.options, self.daemon, self.cleanups = "", None, ExitStack()
        with self.cleanups as cleanups:
            self.root = Path(tempfile.mkdtemp(prefix="adaptfs-test-")).resolve()
            cleanups.callback(self.root.rmdir)
            self.mount_tmpfs(self.root, "90%")
            self.path, self.mnt, self.backing = (self.root / name for name in ("pool", "mnt", "backing"))
            self.path.mkdir()
            self.mnt.mkdir()
            if modelled:
                self.rig = cleanups.enter_context(Drives([("ram", size) for size in sizes]))
                self.backing = self.rig.backing
                self.plug(*self.names)
            else:
                self.mount_tmpfs(self.backing, "90%")
                for name, size in zip(self.names, sizes):
                    self.new_drive(name, size)
            self.cleanups = cleanups.pop_all()

    def close(self):
        """Unmounts in good order, which is when leaks are reported, and cleans up even if that fails."""
        with self.cleanups:
            try:
                if hasattr(self, "rig"):
                    self.control("state all ok")
                if is_mounted(self.mnt):
                    adaptfs("umount", self.mnt, status=None, timeout=60)
                if self.daemon and not is_mounted(self.mnt):
                    assert self.daemon.wait(60) >= 0, f"the daemon died of signal {-self.daemon.returncode}"
            finally:
                self.kill()
                print(self.log())

    # Drives

    def mount_tmpfs(self, path, size):
        path.mkdir(exist_ok=True)
        run("mount", "-t", "tmpfs", "-o", f"size={size},mode=755", "adaptfs-test", path)
        self.cleanups.callback(run, "umount", "-l", path)
        return path

    def loop_device(self, image, *options):
        device = Path(run("losetup", "--find", "--show", *options, image).stdout.strip())
        self.cleanups.callback(run, "losetup", "--detach", device)
        return device

    def new_drive(self, name, mib=256):
        """A blank image, linked into the pool directory. Modelled drives cannot be made later: start with spares."""
        with open(self.backing / name, "wb") as image:
            image.truncate(mib * MIB)
        self.plug(name)

    def plug(self, *names):
        for name in names:
            (self.path / name).symlink_to(self.backing / name)

    def unplug(self, *names):
        """Takes drives out of the pool directory. A daemon that has them open does not notice."""
        for name in names:
            (self.path / name).unlink()

    def plugged(self):
        return [name for name in self.names if (self.path / name).exists()]

    def forget_index(self):
        shutil.rmtree(self.path / ".adaptfs")

    def control(self, line):
        self.rig.control(line)

    # The daemon

    def mkfs(self, *words, **options):
        kinds = [f"--kind={name}={self.kinds[name]}" for name in self.plugged()]
        return adaptfs("mkfs", *kinds, *words, self.path, **options)

    def mount(self, options=None, env=None):
        """`options` is what follows -o; by default, those of the last mount."""
        self.options = self.options if options is None else options
        words = ["mount", "-f", *(["-o", self.options] if self.options else []), self.path, self.mnt]
        with open(self.root / "log", "ab") as log:
            self.daemon = subprocess.Popen([os.environ["ADAPTFS"], *words], stderr=log, env=os.environ | (env or {}))
        wait_for(lambda: is_mounted(self.mnt) or self.daemon.poll() is not None, "mount", 120)
        assert self.daemon.poll() is None, self.log()
        os.statvfs(self.mnt)

    def umount(self):
        adaptfs("umount", self.mnt)
        daemon, self.daemon = self.daemon, None
        assert daemon is None or daemon.wait(60) == 0, self.log()

    def kill(self):
        """A crash of the daemon. What it had written to the drives stays there, flushed or not."""
        if self.daemon:
            self.daemon.kill()
            self.daemon.wait()
            self.daemon = None
        if is_mounted(self.mnt):
            run("umount", "-l", self.mnt)

    def remount(self, options=None, without=(), forget_index=False, crash=False):
        self.kill() if crash else self.umount()
        self.unplug(*without)
        if forget_index:
            self.forget_index()
        self.mount(options)

    def log(self):
        """What the daemons have told the system log."""
        path = self.root / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    # Commands

    def run(self, *words, **options):
        return adaptfs(*words, **options)

    def json(self, *words, **options):
        return json.loads(adaptfs(*words, "--json", **options).stdout)

    def sync(self):
        adaptfs("sync", self.mnt)

    def status(self):
        return self.json("status", self.mnt if is_mounted(self.mnt) else self.path, status=None)

    def drives(self):
        return {drive["name"]: drive for drive in self.status()["drives"]}

    def layout(self, path):
        """`policy show` of a path, which may be relative to the mount point."""
        return self.json("policy", "show", self.mnt / path)
