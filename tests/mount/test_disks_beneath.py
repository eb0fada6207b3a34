"""What mkfs makes of the disks under its drives: which are shared, which rotate, and which are zoned.

Not every kernel has device-mapper or null_blk, so loop devices stand in for those, under a mock of /sys/dev/block.
"""

import os
import re
from pathlib import Path

import pytest
from pools import MIB, run

pytestmark = pytest.mark.sanitized


@pytest.fixture
def empty(make_pool):
    return make_pool(0, stage="drives")


def new_image(folder, name, mib):
    with open(folder / name, "wb") as image:
        image.truncate(mib * MIB)
    return folder / name


def new_disk(pool, mib=64, rotates=False):
    """A loop device that shares nothing with any other, since its file has a tmpfs to itself."""
    folder = pool.mount_tmpfs(pool.root / f"disk{len(os.listdir(pool.root))}", "90%")
    device = pool.loop_device(new_image(folder, "image", mib), "--partscan")
    rotational = Path("/sys/block") / device.name / "queue" / "rotational"
    pool.cleanups.callback(rotational.write_text, rotational.read_text())
    rotational.write_text(str(int(rotates)))
    return device


def new_partition(disk, number, mib):
    sectors = mib * MIB // 512
    run("addpart", disk, number, 2048 + (number - 1) * sectors, sectors)
    return Path(f"{disk}p{number}")


def new_btrfs(pool, *devices):
    top = pool.root / f"btrfs{len(os.listdir(pool.root))}"
    top.mkdir()
    run("mkfs.btrfs", "--quiet", "--data", "single", *devices)
    run("mount", "-t", "btrfs", "-o", ",".join(f"device={device}" for device in devices), devices[0], top)
    pool.cleanups.callback(run, "umount", top)
    return top


def new_subvolume(top, name):
    run("btrfs", "subvolume", "create", top / name)
    return top / name


def link(pool, **drives):
    for name, target in drives.items():
        (pool.path / name).symlink_to(target)


def shared_disks(done):
    return sorted(re.findall(r"warning: (.*) are on the same physical disk", done.stderr))


def kinds(pool):
    return {name: drive["kind"] for name, drive in pool.drives().items()}


class MockSysfs:
    """What the commands of `run` see in /sys/dev/block. No other process does."""

    def __init__(self, pool):
        self.top = pool.root / "sysfs"
        (self.top / "numbers").mkdir(parents=True)

    def add(self, name, node=None, slaves=(), rotational=0, zoned="none"):
        """`node` is the real device whose number it takes. A partition's name is DISK/PARTITION."""
        rdev = os.stat(node).st_rdev if node else os.makedev(4000, len(os.listdir(self.top / "numbers")))
        number, folder = f"{os.major(rdev)}:{os.minor(rdev)}", self.top / name
        files = {"partition": 1} if "/" in name else {"queue/rotational": rotational, "queue/zoned": zoned}
        for file, value in {"dev": number, **files}.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(f"{value}\n")
        for slave in slaves:
            (folder / "slaves").mkdir(exist_ok=True)
            (folder / "slaves" / Path(slave).name).symlink_to(self.top / slave)
        (self.top / "numbers" / number).symlink_to(folder)

    def run(self, script, *words):
        """The script has the program in $0, and the words from $1 on."""
        # unshare would make all of / private, which fails in a chroot whose top is not a mount point.
        setup = f"mount --make-rprivate /sys; mount --bind {self.top}/numbers /sys/dev/block"
        return run("unshare", "--mount", "--propagation=unchanged", "sh", "-ec", f"{setup}; {script}",
                   os.environ["ADAPTFS"], *words, check=False)


def test_separate_disks_get_no_warning(empty):
    link(empty, **{f"d{number}": new_disk(empty, rotates=number < 2) for number in range(4)})
    assert shared_disks(empty.run("mkfs", empty.path)) == []
    assert kinds(empty) == {"d0": "hdd", "d1": "hdd", "d2": "ssd", "d3": "ssd"}


def test_partitions_and_loop_devices_share_their_disks(empty):
    disk = new_disk(empty, 200, rotates=True)
    link(empty, a=new_partition(disk, 1, 64), b=empty.loop_device(new_partition(disk, 2, 64)),
         c=new_image(empty.backing, "c", 64), d=empty.loop_device(new_image(empty.backing, "d", 64)), e=new_disk(empty))
    assert shared_disks(empty.run("mkfs", empty.path)) == ["a b", "c d"]
    assert kinds(empty)["a"] == "hdd"


def test_a_loop_device_that_hides_its_own_file(empty):
    disk = new_disk(empty, 400)
    folder = Path((Path("/sys/block") / disk.name / "loop" / "backing_file").read_text().strip()).parent
    run("mkfs.ext4", "-q", disk)
    run("mount", disk, folder)
    empty.cleanups.callback(run, "umount", folder)
    (folder / "image").touch()
    link(empty, a=new_image(folder, "a", 64), b=new_image(folder, "b", 64), c=new_disk(empty), d=new_disk(empty))
    assert shared_disks(empty.run("mkfs", empty.path)) == ["a b"]


def test_subvolumes_share_their_disks_and_their_free_space(empty):
    top = new_btrfs(empty, new_disk(empty, 512))
    link(empty, a=new_subvolume(top, "a"), b=new_subvolume(top, "b"), c=new_disk(empty), d=new_disk(empty))
    room = os.statvfs(top)
    assert shared_disks(empty.run("mkfs", empty.path)) == ["a b"]
    for name in "ab":
        size = (top / name / "adaptfs.drive").stat().st_size
        assert size == pytest.approx(0.45 * room.f_bavail * room.f_frsize, abs=2 * MIB)


@pytest.mark.parametrize("rotating, kind", [((False, False), "ssd"), ((False, True), "hdd"), ((True, True), "hdd")])
def test_a_container_on_btrfs_lies_on_all_its_devices(empty, rotating, kind):
    disks = [new_disk(empty, 610, rotates) for rotates in rotating]
    top = new_btrfs(empty, *(new_partition(disk, 1, 300) for disk in disks))
    link(empty, a=new_subvolume(top, "a"), b=new_partition(disks[0], 2, 300), c=new_partition(disks[1], 2, 300),
         d=new_disk(empty))
    assert shared_disks(empty.run("mkfs", "--size", "64M", empty.path)) == ["a b", "a c"]
    assert kinds(empty)["a"] == kind


def test_volumes_share_the_disks_of_their_slaves(empty):
    nodes = {name: new_disk(empty) for name in "abcde"}
    link(empty, **nodes)
    sysfs = MockSysfs(empty)
    for name in ("sda", "sda/sda1", "sda/sda2", "sdb", "sdb/sdb1", "sdc"):
        sysfs.add(name, rotational=1)
    sysfs.add("md0", slaves=["sda/sda1", "sdb/sdb1"], rotational=1)
    sysfs.add("dm-0", nodes["a"], slaves=["md0"], rotational=1)
    sysfs.add("dm-1", nodes["b"], slaves=["md0"], rotational=1)
    sysfs.add("dm-2", nodes["c"], slaves=["sda/sda2"], rotational=1)
    sysfs.add("dm-3", nodes["d"], slaves=["sdc"], rotational=0)
    sysfs.add("sdb/sdb2", nodes["e"])
    done = sysfs.run('"$0" mkfs "$1"', empty.path)
    assert done.returncode == 0 and shared_disks(done) == ["a b c", "a b e"], done.stderr
    assert kinds(empty) == {"a": "hdd", "b": "hdd", "c": "hdd", "d": "ssd", "e": "hdd"}


def add_zoned_disk(pool, model):
    node, sysfs = new_disk(pool), MockSysfs(pool)
    link(pool, shingled=node)
    sysfs.add("sda", node, zoned=model)
    return node, sysfs


def assert_refused_as_zoned(done, node):
    assert done.returncode == 1 and "shingled is a host-managed zoned disk" in done.stderr, done.stderr
    assert not node.read_bytes().strip(b"\0")


def test_mkfs_refuses_a_host_managed_disk(make_pool):
    pool = make_pool(4, mib=64, stage="drives")
    node, sysfs = add_zoned_disk(pool, "host-managed")
    assert_refused_as_zoned(sysfs.run('"$0" mkfs --force "$1"', pool.path), node)
    assert all((pool.backing / name).stat().st_blocks == 0 for name in pool.names)


def test_mkfs_takes_a_host_aware_disk(make_pool):
    pool = make_pool(4, mib=64, stage="drives")
    _, sysfs = add_zoned_disk(pool, "host-aware")
    assert sysfs.run('"$0" mkfs "$1"', pool.path).returncode == 0
    assert "shingled" in pool.drives()


@pytest.mark.parametrize("command", ['add --force "$2" shingled', 'replace --force "$2" d0 shingled'],
                         ids=["add", "replace"])
def test_a_host_managed_disk_cannot_join_later(make_pool, command):
    pool = make_pool(4, mib=64, stage="formatted")
    node, sysfs = add_zoned_disk(pool, "host-managed")
    done = sysfs.run(f"""
        "$0" mount "$1" "$2"
        trap '"$0" umount "$2"' EXIT
        "$0" drive {command}""".strip(), pool.path, pool.mnt)
    assert_refused_as_zoned(done, node)
    assert list(pool.drives()) == pool.names
