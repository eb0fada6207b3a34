"""Users, commands and background jobs all at once. .ci/run also runs this under ThreadSanitizer."""

import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from files import STRIPE, commit, noise, read_uncached


def work_on_files(folder, seed, stop):
    rng, expected = random.Random(seed), bytearray(noise(6 * STRIPE, seed))
    folder.mkdir()
    path = folder / "data"
    path.write_bytes(expected)
    while not stop.is_set():
        size = rng.choice((512, 4096, 4096, 70000, STRIPE))
        offset, data = rng.randrange(len(expected) // size) * size, rng.randbytes(size)
        commit(path, offset, data)
        expected[offset:offset + size] = data
        (folder / "new").write_bytes(data)
        (folder / "new").rename(folder / "saved")
        os.setxattr(folder / "saved", "user.size", b"%d" % size)
        assert sorted(os.listdir(folder)) == ["data", "saved"]
        if rng.random() < 0.2:
            assert read_uncached(path) == expected, f"seed {seed}"
    return path, expected


@pytest.mark.sanitized
@pytest.mark.parametrize("env", [{}, {"ADAPTFS_NO_IO_URING": "1"}], ids=["default", "fallback"])
def test_users_work_while_the_pool_is_managed(make_pool, env):
    pool = make_pool(stage="formatted")
    pool.mount("cache=8M,cold_after=1", env)
    stop = threading.Event()
    with ThreadPoolExecutor() as threads:
        users = [threads.submit(work_on_files, pool.mnt / f"user{seed}", seed, stop) for seed in range(4)]
        try:
            pool.sync()
            pool.new_drive("d6")
            pool.run("drive", "add", pool.mnt, "d6")
            pool.run("policy", "set", pool.mnt / "user0", "level=raid10")
            pool.run("policy", "set", pool.mnt / "user1", "width=5")
            assert pool.json("scrub", pool.mnt)["repaired"] == 0
            pool.new_drive("d7")
            pool.run("drive", "replace", pool.mnt, "d1", "d7")
            pool.layout("user2/data")
            assert pool.status()["state"] == "healthy"
        finally:
            stop.set()
    pool.remount(without=["d0", "d7"], forget_index=True)
    for path, expected in (user.result() for user in users):
        assert path.read_bytes() == expected
