"""The index's file: a page of it that missed a write, and the address space that it takes."""

import os

import pytest
from files import STRIPE, commit, noise
from pools import GIB, MIB, run, wait_for

PAGE = 4096


def rewrite_files(pool, version):
    contents = {f"f{number}": noise(PAGE if number % 8 else STRIPE, 100 * version + number) for number in range(24)}
    for name, data in contents.items():
        commit(pool.mnt / name, 0, data)
    return contents


def test_an_index_page_that_missed_a_write_is_not_believed(make_pool):
    pool = make_pool(mib=64)
    index, versions = pool.path / ".adaptfs" / "index.mdb", []
    for version in range(6):
        expected = rewrite_files(pool, version)
        pool.umount()
        versions.append(index.read_bytes())
        pool.mount()
    pool.umount()
    now = index.read_bytes()
    stale = {(at, old[at:at + PAGE]) for old in versions for at in range(0, len(old), PAGE)
             if old[at:at + PAGE] != now[at:at + PAGE]}
    for at, page in sorted(stale):
        index.write_bytes(now[:at] + page + now[at + PAGE:])
        pool.mount("ro")
        found = {path.name: path.read_bytes() for path in pool.mnt.iterdir()}
        pool.umount()
        assert found.keys() == expected.keys() and all(found[name] == expected[name] for name in found), at
    assert "the index is damaged" in pool.log()


def test_status_says_when_a_lost_index_is_back(pool):
    commit(pool.mnt / "file", 0, noise(STRIPE))
    pool.remount(forget_index=True)
    wait_for(lambda: pool.status()["index_rebuilding"] is False, "the index")
    assert (pool.path / ".adaptfs" / "index.mdb").exists()
    assert (pool.mnt / "file").read_bytes() == noise(STRIPE)


@pytest.mark.sanitized
def test_the_index_outgrows_its_map_without_a_rebuild(pool):
    values = {f"f{number}": noise(15000, number) for number in range(2000)}
    for name, value in values.items():
        (pool.mnt / name).touch()
        os.setxattr(pool.mnt / name, "user.large", value)
    pool.remount()
    assert (pool.path / ".adaptfs" / "index.mdb").stat().st_size > 24 * MIB
    assert all(os.getxattr(pool.mnt / name, "user.large") == value for name, value in values.items())
    assert "index" not in pool.log()


@pytest.mark.parametrize("forget_index", [False, True], ids=["opened", "built"])
def test_large_drives_need_little_address_space(make_pool, forget_index):
    """Some ARM boards give a process 39 bits, and this is a small part of that."""
    pool = make_pool(mib=4 << 20)
    pool.umount()
    if forget_index:
        pool.forget_index()
    run("prlimit", f"--as={16 * GIB}", os.environ["ADAPTFS"], "mount", pool.path, pool.mnt)
    commit(pool.mnt / "file", 0, noise(MIB))
    pool.sync()
    assert not pool.status()["problems"]
    pool.remount()
    assert (pool.mnt / "file").read_bytes() == noise(MIB)
