"""What tests write to a mounted pool, and how they check and damage it. All of it follows from seeds."""

import errno
import os
import random

from pools import KIB, MIB

STRIPE = 256 * KIB


def noise(size, seed=0):
    return random.Random(str(seed)).randbytes(size)


def commit(path, offset, data):
    fd = os.open(path, os.O_WRONLY | os.O_CREAT)
    try:
        assert os.pwrite(fd, data, offset) == len(data)
        os.fsync(fd)
    finally:
        os.close(fd)


def read_uncached(path):
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


def levels(pool, name):
    return {segment["level"] for segment in pool.layout(name)["segments"]}


class Files:
    """Files in a pool, and what they should hold. At first: a large one, a hot one, a sparse one and small ones."""

    def __init__(self, pool, large=6 * MIB):
        self.pool, self.expected, self.writes = pool, {}, 0
        self.write("large", 0, large + 12345)
        self.write("hot", 0, 4 * STRIPE)
        self.write("sparse", 3 * MIB + 17, 70000)
        for size in (1, 5000, 65536, 65537, 200000):
            self.write(f"small{size}", 0, size)
        pool.sync()
        for block in range(12):
            self.write("hot", block * 5 * 4096, 4096)
        pool.sync()

    def write(self, name, offset, size):
        self.writes += 1
        data = noise(size, self.writes)
        commit(self.pool.mnt / name, offset, data)
        content = self.expected.setdefault(name, bytearray())
        content += bytes(max(0, offset - len(content)))
        content[offset:offset + size] = data

    def change(self):
        """Overwrites parts of stripes and whole ones at both levels, and makes a file."""
        self.write("large", 100000, 9000)
        self.write("large", 4 * STRIPE, 2 * STRIPE)
        self.write("hot", 8192, 4096)
        self.write("small5000", 10, 100)
        self.write(f"new{self.writes}", 0, 2 * MIB)

    def check(self):
        assert [name for name, data in self.expected.items() if read_uncached(self.pool.mnt / name) != data] == []

    def check_without(self, *names):
        """Runs fsck too. Leaves the pool unmounted, and with those drives as they were."""
        if self.pool.daemon:
            self.pool.umount()
        self.pool.run("fsck", self.pool.path)
        self.pool.unplug(*names)
        self.pool.mount("ro")
        self.check()
        self.pool.umount()
        self.pool.plug(*names)
        self.pool.options = ""


def fill(path, block=noise(MIB)):
    """Repeats the block until the pool is full, and returns how many bytes it took."""
    written = 0
    with open(path, "wb", buffering=0) as file:
        try:
            while True:
                written += file.write(block[written % len(block):])
        except OSError as error:
            assert error.errno == errno.ENOSPC
        os.fsync(file.fileno())
    assert path.stat().st_size == written
    return written


def check_filled(path, size, block=noise(MIB)):
    with open(path, "rb") as file:
        for offset in range(0, size, len(block)):
            if file.read(len(block)) != block[:size - offset]:
                raise AssertionError(f"{path} is wrong in the block at {offset}")


def free_bytes(pool):
    room = os.statvfs(pool.mnt)
    return room.f_bavail * room.f_frsize


def scribble(image, offset, size):
    commit(image, offset, noise(size, "scribble"))


def rot(pool, sample, names=None):
    """Spoils `sample`, some bytes from the start of a block, on the drives that hold it. Returns their names."""
    spoilt = []
    for name in names or pool.names:
        with open(pool.backing / name, "rb") as image:
            content = image.read(64 * MIB)  # drives fill from the front
        offset = content.find(sample)
        spoilt += [name] * (offset >= 0)
        while offset >= 0:
            scribble(pool.backing / name, offset, len(sample))
            offset = content.find(sample, offset + 1)
    return spoilt
