"""Pools of every shape mount, and keep what they are given."""

import os
import shutil
from itertools import combinations

import pytest
from files import Files, commit, free_bytes, noise, scribble
from pools import GIB, KIB, MIB, is_mounted, run

sanitized = pytest.mark.sanitized


@sanitized
@pytest.mark.parametrize("count, data_chunks", [(4, 2), (5, 3), (6, 4), (64, 4)])
def test_any_number_of_the_smallest_drives(make_pool, count, data_chunks):
    pool = make_pool(count, mib=64)
    assert free_bytes(pool) > 0.9 * count * 64 * MIB * data_chunks / (data_chunks + 2)
    files = Files(pool)
    first = pool.layout("large")["segments"][0]
    holders = [copies[0] for copies in first["data"]] + first["parity"]
    assert len(first["data"]) == data_chunks and len(set(holders)) == data_chunks + 2
    files.check_without(*holders[:2])


def test_huge_sparse_drives_cost_little(make_pool):
    pool = make_pool(mib=8 << 20)
    files = Files(pool)
    assert free_bytes(pool) > 31 << 40
    files.check_without("d1", "d2")
    assert all((pool.backing / name).stat().st_blocks * 512 < GIB / 4 for name in pool.names)


@sanitized
def test_devices_images_links_and_directories_make_one_pool(make_pool):
    pool = make_pool(stage="drives")
    pool.unplug("d0", "d1", "d2", "d3", "d4")
    (pool.path / "d0").symlink_to(pool.loop_device(pool.backing / "d0"))
    device = pool.loop_device(pool.backing / "d1", "--sector-size=4096")
    os.mknod(pool.path / "d1", device.stat().st_mode, device.stat().st_rdev)
    shutil.move(pool.backing / "d2", pool.path / "d2")
    (pool.path / "d3").mkdir()
    (pool.path / "d4").symlink_to(pool.mount_tmpfs(pool.root / "disk", "200m"))
    pool.mkfs("--size", "0.125 GiB")
    pool.mount()
    # A whole disk gives 2 MiB to its partition table.
    assert [drive["size"] // MIB for drive in pool.drives().values()] == [254, 254, 256, 128, 128, 256]
    assert len(os.listdir(pool.path / "d3")) == 1
    Files(pool).check_without("d5")


def test_the_kind_is_detected_unless_it_is_given(make_pool):
    pool = make_pool(4, stage="drives")
    for name, rotational in zip(pool.names, "0110"):
        device = pool.loop_device(pool.backing / name)
        with open(f"/sys/block/{device.name}/queue/rotational", "w") as setting:
            setting.write(rotational)
        pool.unplug(name)
        (pool.path / name).symlink_to(device)
    pool.run("mkfs", "--kind", "d2=SSD", "--kind", "d3=hdd", pool.path)
    assert [drive["kind"] for drive in pool.drives().values()] == ["ssd", "hdd", "ssd", "hdd"]


def test_drives_are_known_by_their_labels(pool):
    files = Files(pool)
    pool.umount()
    pool.unplug(*pool.names)
    pool.forget_index()
    for name, alias in zip(pool.names, ["d5", "z", "d0", "with space", "d1", "ü"]):
        (pool.path / alias).symlink_to(pool.backing / name)
    pool.mount()
    files.check()
    assert pool.status()["state"] == "healthy" and "with space" in pool.drives()


def test_a_pool_mounts_over_its_own_directory(make_pool):
    pool = make_pool(stage="formatted")
    pool.mnt = pool.path
    pool.run("mount", pool.path, pool.path)
    assert os.listdir(pool.mnt) == []
    files = Files(pool)
    pool.umount()
    assert not is_mounted(pool.path) and pool.plugged() == pool.names
    pool.mount()
    files.check()


@sanitized
def test_without_io_uring(make_pool):
    pool = make_pool(stage="formatted")
    pool.mount(env={"ADAPTFS_NO_IO_URING": "1"})
    assert "uring" not in pool.status()["io_engine"]
    Files(pool).check_without("d0", "d4")


@sanitized
@pytest.mark.parametrize("modelled", [False, True])
def test_what_was_fsynced_survives_a_crash_and_two_losses(make_pool, modelled):
    pool = make_pool(modelled=modelled)
    files = Files(pool)
    files.change()
    pool.remount(crash=True, without=["d0", "d3"], forget_index=True)
    files.check()


def test_every_pair_of_drives_can_go_with_the_index(pool):
    files = Files(pool)
    assert all(pool.layout(".")["bytes"].values())
    pool.umount()
    for pair in combinations(pool.names, 2):
        pool.forget_index()
        files.check_without(*pair)


def spoil_every_page(path):
    for offset in range(8192, min(path.stat().st_size, 4 * MIB), 4096):
        scribble(path, offset + 4000, 64)


INDEX_DAMAGE = {
    "emptied": lambda path: os.truncate(path, 0),
    "cut short": lambda path: os.truncate(path, 12288),
    "header": lambda path: scribble(path, 0, 8192),
    "structure": lambda path: scribble(path, 8192, 256 * KIB),
    "values": spoil_every_page,
}


@sanitized
@pytest.mark.parametrize("damage", INDEX_DAMAGE)
def test_a_damaged_index_is_rebuilt(pool, damage):
    files = Files(pool)
    pool.umount()
    INDEX_DAMAGE[damage](pool.path / ".adaptfs" / "index.mdb")
    pool.mount()
    files.check()
    files.change()
    pool.remount()
    files.check()


def test_an_index_that_is_behind_or_ahead_is_not_believed(pool):
    files = Files(pool)
    pool.umount()
    shutil.copytree(pool.path / ".adaptfs", pool.root / "old-index")
    run("cp", "-a", pool.backing, pool.root / "old-drives")
    pool.mount()
    for name in "abc":
        commit(pool.mnt / name, 0, b"later")
        pool.sync()
    pool.remount(f"index={pool.root / 'old-index'}")
    assert (pool.mnt / "c").read_bytes() == b"later"
    pool.umount()
    run("cp", "-aT", pool.root / "old-drives", pool.backing)
    pool.mount("")
    assert not (pool.mnt / "a").exists()
    assert "rolled back" in pool.run("status", pool.mnt, status=None).stdout
    files.check()


def test_the_system_headers_come_back_unchanged(pool):
    run("cp", "-a", "/usr/include/linux", pool.mnt)
    pool.remount()
    run("diff", "-r", "--no-dereference", "/usr/include/linux", pool.mnt / "linux")


@pytest.mark.parametrize("direct", [0, 1])
@pytest.mark.parametrize("pattern", ["write", "randwrite"])
def test_fio_verifies_what_it_wrote(pool, pattern, direct):
    job = ["fio", f"--directory={pool.mnt}", f"--rw={pattern}", f"--direct={direct}", "--verify=crc32c",
           "--verify_state_save=0", "--randseed=1", "--name=small", "--bsrange=512-8k", "--size=2m",
           "--name=large", "--bsrange=512-1m", "--size=24m"]
    run(*job)
    pool.remount()
    run(job[0], "--verify_only", *job[1:])


def space_taken_by(pool, write):
    def used():
        pool.sync()
        return sum(drive["used"] for drive in pool.drives().values())
    before = used()
    write()
    return used() - before


def test_a_large_file_written_in_small_pieces_takes_what_raid6_does(pool):
    def write():
        with open(pool.mnt / "large", "wb", buffering=0) as file:
            for _ in range(32 * MIB // 4096):
                file.write(block)
    block = noise(4096)
    assert 1.5 <= space_taken_by(pool, write) / (32 * MIB) <= 1.55


def test_small_files_take_little_more_than_three_copies(pool):
    def write():
        for number in range(1000):
            (pool.mnt / f"file{number}").write_bytes(noise(5000, number))
    assert 3 <= space_taken_by(pool, write) / (1000 * 8192) <= 3.5
