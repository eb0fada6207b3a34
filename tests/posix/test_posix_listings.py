"""Listings of directories that change meanwhile, and the kernel's cache of them."""

import ctypes
import mmap
import os
import struct
from contextlib import contextmanager
from itertools import islice

import pytest
from calls import checked, libc, opened

CACHED_ENTRY_BYTES = 32  # in the kernel, for a name of up to 8 bytes


class Listing:
    """Asks the kernel for a few entries at a time, so that a test decides how listings interleave."""

    def __init__(self, fd):
        self.fd, self.offsets = fd, {}

    def step(self):
        buffer, names, at = ctypes.create_string_buffer(512), [], 0
        length = checked(libc.getdents64(self.fd, buffer, len(buffer)))
        while at < length:
            offset, size = struct.unpack_from("qH", buffer, at + 8)
            names.append(buffer.raw[at + 19:].split(b"\0")[0].decode())
            self.offsets[names[-1]] = offset
            at += size
        return names

    def rest(self):
        return [name for names in iter(self.step, []) for name in names]

    def seek(self, offset):
        os.lseek(self.fd, offset, os.SEEK_SET)
        return self


@contextmanager
def listing(path):
    with opened(path, os.O_RDONLY) as fd:
        yield Listing(fd)


def fill(folder, count):
    """Returns what a listing should give."""
    for number in range(count):
        (folder / str(number)).touch()
    return [".", "..", *map(str, range(count))]


@pytest.mark.parametrize("change", ["rename", "add"])
def test_a_listing_ends_while_its_directory_gains_entries(pool, change):
    names, seen = fill(pool.mnt, 1500)[2:], []
    with os.scandir(pool.mnt) as entries:
        for entry in islice(entries, 2 * len(names)):
            seen.append(entry.name)
            if change == "rename":
                os.rename(entry.path, pool.mnt / "aside")
                os.rename(pool.mnt / "aside", entry.path)
            else:
                (pool.mnt / f"new{len(seen)}").touch()
    assert seen == names


@pytest.mark.parametrize("fresh_steps", [0, 1, 2, 5])
def test_an_old_listing_that_ends_hides_nothing_from_a_fresh_one(pool, fresh_steps):
    names = fill(pool.mnt, 300)
    with listing(pool.mnt) as old, listing(pool.mnt) as fresh:
        old_names = old.step()
        (pool.mnt / "new").touch()
        fresh_names = [name for _ in range(fresh_steps) for name in fresh.step()]
        assert old_names + old.rest() == names
        assert fresh_names + fresh.rest() == [*names, "new"]
        assert old.seek(0).rest() == [*names, "new"]


@pytest.mark.parametrize("first_to_end", ["old", "fresh"])
def test_a_cache_that_fills_its_page_cuts_no_listing_short(pool, first_to_end):
    count = mmap.PAGESIZE // CACHED_ENTRY_BYTES - 2
    names = fill(pool.mnt, count if first_to_end == "old" else count - 1)
    with listing(pool.mnt) as old, listing(pool.mnt) as fresh:
        if first_to_end == "fresh":
            assert fresh.rest() == names  # so the old one starts from the cache, and the fresh one fills it anew
        old_names = old.step()
        (pool.mnt / "new").touch()
        fresh_names = fresh.seek(0).step()
        if first_to_end == "old":
            old_names += old.rest()
        assert fresh_names + fresh.rest() == [*names, "new"]
        assert old_names + old.rest() == names


def test_the_kernel_still_caches_a_listing(make_pool):
    pool = make_pool(options="debug")
    names = fill(pool.mnt, 300)[2:]
    assert os.listdir(pool.mnt) == names
    requests = pool.log().count("READDIR")
    assert os.listdir(pool.mnt) == names and pool.log().count("READDIR") == requests > 0


def test_seekdir_goes_back_into_a_listing_and_rewinddir_starts_anew(pool):
    names = fill(pool.mnt, 300)
    with listing(pool.mnt) as first:
        assert first.rest() == names
        offsets = dict(first.offsets)
        assert max(offsets.values()) < 1 << 31
        (pool.mnt / "new").touch()
        (pool.mnt / "100").unlink()
        assert first.seek(0).rest() == [name for name in [*names, "new"] if name != "100"]
        assert first.seek(offsets["100"]).rest() == names[names.index("101"):]
    pool.remount()  # an NFS client keeps its offsets through that
    with listing(pool.mnt) as second:
        assert second.seek(offsets["200"]).rest() == names[names.index("201"):]
        assert second.seek(offsets["299"]).rest() == []


def test_a_made_up_offset_lists_each_name_once_at_most(pool):
    names = fill(pool.mnt, 30)
    with listing(pool.mnt) as entries:
        for offset in [*range(1, 600), *((1 << bits) + step for bits in range(10, 63) for step in (-1, 0)), 2**63 - 1]:
            found = entries.seek(offset).rest()
            assert found == [name for name in names if name in found]
