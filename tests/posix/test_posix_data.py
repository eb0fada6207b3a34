"""File data: holes, mappings, fallocate, synchronous writes, locks and times."""

import errno
import fcntl
import mmap
import os
import random
import signal
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import pytest
from calls import (COLLAPSE_RANGE, INSERT_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, aio_context, data_ranges, fails,
                   fallocate, libc, opened, write_asynchronously)
from files import noise
from pools import KIB, MIB

CHUNK = 64 * KIB
FORCE = 1  # of umount2


def test_a_torrent_written_through_a_mapping(pool):
    content, piece = noise(24 * MIB + 123), 16 * KIB
    starts = list(range(0, len(content), piece))
    random.Random(2).shuffle(starts)
    with opened(pool.mnt / "file") as fd:
        os.ftruncate(fd, len(content))
        with mmap.mmap(fd, 0) as mapping:
            for count, start in enumerate(starts):
                mapping[start:start + piece] = content[start:start + piece]
                if count % 500 == 250:
                    pool.sync()
    pool.remount()
    assert (pool.mnt / "file").read_bytes() == content


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("reserved", [False, True])
def test_a_sparse_copy_straight_after_writing(pool, mapped, reserved):
    chance, content = random.Random(3), bytearray(8 * MIB)
    with opened(pool.mnt / "file") as fd:
        os.ftruncate(fd, len(content))
        if reserved:
            fallocate(fd, 0, MIB, 4 * MIB)
        with mmap.mmap(fd, 0) as mapping:
            for _ in range(8):
                # Started first, since the descriptors that a new process closes make the kernel write pages back.
                copier = subprocess.Popen(["sh", "-c", "echo; read _; cp --sparse=always --reflink=never file copy"],
                                          cwd=pool.mnt, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                copier.stdout.readline()
                for _ in range(5):
                    start, piece = chance.randrange(7 * MIB), chance.randbytes(chance.randrange(1, 2 * CHUNK))
                    content[start:start + len(piece)] = piece
                    if mapped:
                        mapping[start:start + len(piece)] = piece
                    else:
                        os.pwrite(fd, piece, start)
                copier.communicate(b"\n")
                assert copier.returncode == 0 and (pool.mnt / "copy").read_bytes() == content


def test_pages_dirtied_through_a_mapping_are_not_holes(pool):
    with opened(pool.mnt / "file") as fd:
        os.ftruncate(fd, 4 * MIB)
        with mmap.mmap(fd, 0) as mapping:
            mapping[2 * MIB] = 1
            assert os.lseek(fd, 0, os.SEEK_DATA) == 2 * MIB
            mapping[MIB] = 1
            assert os.lseek(fd, 0, os.SEEK_DATA) == MIB
            mapping[:3 * CHUNK] = b"x" * 3 * CHUNK
            assert 3 * CHUNK <= os.lseek(fd, 0, os.SEEK_HOLE) < MIB
            mapping[-1] = 1
            assert os.lseek(fd, 4 * MIB - 1, os.SEEK_HOLE) == 4 * MIB


def test_more_seekers_than_the_daemon_has_threads(pool):
    def seek(fd):
        return os.lseek(fd, 0, os.SEEK_DATA)

    with ExitStack() as stack:
        files = [stack.enter_context(opened(pool.mnt / str(number))) for number in range(150)]
        for fd in files:
            os.ftruncate(fd, 2 * MIB)
            stack.enter_context(mmap.mmap(fd, 0))[MIB] = 1
        threads = stack.enter_context(ThreadPoolExecutor(len(files)))
        pool.daemon.send_signal(signal.SIGSTOP)  # so that all the requests arrive together
        answers = [threads.submit(seek, fd) for fd in files]
        time.sleep(0.3)
        pool.daemon.send_signal(signal.SIGCONT)
        if wait(answers, timeout=30).not_done:
            libc.umount2(bytes(pool.mnt), FORCE)
            pytest.fail("deadlock")
        assert max(answer.result() for answer in answers) <= MIB


def test_holes_and_block_counts(pool):
    file = pool.mnt / "file"
    with opened(file) as fd:
        os.ftruncate(fd, 1 << 40)
        assert (data_ranges(fd), os.fstat(fd).st_blocks) == ([], 0)
        os.pwrite(fd, b"x" * 5000, 0)
        os.pwrite(fd, noise(2 * MIB), 1 << 33)
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, (1 << 33) + CHUNK, MIB)
        for whence in (os.SEEK_DATA, os.SEEK_HOLE):
            with fails(errno.ENXIO):
                os.lseek(fd, 1 << 40, whence)
    expected = [(0, 8192), (1 << 33, (1 << 33) + CHUNK), ((1 << 33) + CHUNK + MIB, (1 << 33) + 2 * MIB)]
    for _ in range(2):
        with opened(file) as fd:
            assert (data_ranges(fd), os.fstat(fd).st_blocks * 512) == (expected, MIB + 8192)
        pool.remount()


def test_random_changes_match_a_model(pool):
    chance, model = random.Random(4), bytearray()
    for _ in range(6):
        with opened(pool.mnt / "file") as fd:
            for _ in range(60):
                start, length = chance.randrange(2 * MIB), chance.randrange(1, chance.choice([5000, 600_000]))
                mode = chance.choice(["write", "write", "truncate", 0, KEEP_SIZE, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE,
                                      ZERO_RANGE | KEEP_SIZE])
                if mode in ("write", "truncate", 0, ZERO_RANGE):
                    model += bytes(max(start + length - len(model), 0))
                if mode == "write":
                    model[start:start + length] = piece = chance.randbytes(length)
                    os.pwrite(fd, piece, start)
                elif mode == "truncate":
                    del model[start + length:]
                    os.ftruncate(fd, start + length)
                else:
                    fallocate(fd, mode, start, length)
                    if mode & (PUNCH_HOLE | ZERO_RANGE):
                        model[start:start + length] = bytes(len(model[start:start + length]))
            os.fsync(fd)
        pool.remount(crash=chance.random() < 0.5)
        assert (pool.mnt / "file").read_bytes() == model


def test_reserved_space_can_be_written_when_the_pool_is_full(make_pool):
    pool = make_pool(mib=64)
    content = noise(16 * MIB)
    with opened(pool.mnt / "reserved") as fd, opened(pool.mnt / "filler") as filler:
        fallocate(fd, KEEP_SIZE, 0, len(content))
        assert (os.fstat(fd).st_size, os.fstat(fd).st_blocks * 512) == (0, len(content))
        with fails(errno.ENOSPC):
            fallocate(filler, 0, 0, 1 << 40)
        with fails(errno.ENOSPC):
            while True:
                os.write(filler, content)
        assert os.write(fd, content) == len(content)
    pool.remount()
    assert (pool.mnt / "reserved").read_bytes() == content


def test_what_a_failed_fallocate_did_is_seen_at_once(make_pool):
    pool = make_pool(mib=64)
    file = pool.mnt / "file"
    (pool.mnt / "other").write_bytes(bytes(40 * MIB))
    file.write_bytes(b"x" * MIB)
    pool.sync()

    def look():
        return file.stat().st_blocks, file.read_bytes().count(b"x")

    look()
    with opened(file) as fd, fails(errno.ENOSPC):
        room = os.statvfs(fd)
        fallocate(fd, ZERO_RANGE, 0, room.f_bavail * room.f_frsize + 20 * MIB)
    seen = look()
    pool.remount()
    assert seen == look() and seen[0] * 512 > MIB


def test_what_is_past_the_limits_is_refused(pool):
    with opened(pool.mnt / "file") as fd:
        assert os.pwrite(fd, b"xy", (1 << 60) - 1) == 1
        with fails(errno.EFBIG):
            os.pwrite(fd, b"x", 1 << 60)
        with fails(errno.EFBIG):
            os.ftruncate(fd, (1 << 60) + 1)
        with fails(errno.EFBIG):
            fallocate(fd, 0, 1 << 60, 1)
        for mode in (COLLAPSE_RANGE, INSERT_RANGE):
            with fails(errno.EOPNOTSUPP):
                fallocate(fd, mode, 0, MIB)
    pool.remount()
    with opened(pool.mnt / "file") as fd:
        assert os.pread(fd, 9, (1 << 60) - 2) == b"\0x"


def test_copy_file_range(pool):
    content = noise(3 * MIB)
    with opened(pool.mnt / "from") as source, opened(pool.mnt / "to") as target:
        os.write(source, content)
        assert os.copy_file_range(source, target, 4 * MIB, 7, 100) == len(content) - 7
    pool.remount()
    assert (pool.mnt / "to").read_bytes() == bytes(100) + content[7:]


@pytest.mark.parametrize("flags, write_flags", [(os.O_SYNC, 0), (os.O_DSYNC, 0), (os.O_DSYNC | os.O_DIRECT, 0),
                                                (0, os.RWF_DSYNC)])
def test_a_synchronous_write_survives_a_crash(pool, flags, write_flags):
    with opened(pool.mnt / "file", os.O_WRONLY | os.O_CREAT | flags) as fd:
        os.pwritev(fd, [noise(8192)], 0, write_flags)
    pool.remount(crash=True)
    assert (pool.mnt / "file").read_bytes() == noise(8192)


def test_an_asynchronous_direct_synchronous_write_survives_a_crash(pool):
    """With FUSE_CAP_ASYNC_DIO, the kernel would not follow it with an fsync."""
    with opened(pool.mnt / "file", os.O_WRONLY | os.O_CREAT | os.O_DSYNC | os.O_DIRECT) as fd:
        os.write(fd, bytes(8192))
        with aio_context() as context:
            write_asynchronously(context, fd, noise(4096), 0)
    pool.remount(crash=True)
    assert (pool.mnt / "file").read_bytes() == noise(4096) + bytes(4096)


def test_an_asynchronous_direct_write_is_seen_by_later_reads(pool):
    size, path, done = 512 * KIB, pool.mnt / "file", threading.Event()
    path.write_bytes(bytes(size))

    def keep_reading():
        while not done.is_set():
            os.pread(cached, size, 0)

    with opened(path, os.O_WRONLY | os.O_DIRECT) as direct, opened(path) as cached, aio_context() as context, \
            ThreadPoolExecutor() as threads:
        reader = threads.submit(keep_reading)
        try:
            for turn in range(1, 500):
                write_asynchronously(context, direct, bytes([turn % 256]) * size, 0)
                assert (turn, os.pread(cached, size, 0).count(turn % 256)) == (turn, size)
        finally:
            done.set()
        reader.result()


def test_appends_do_not_overlap(pool):
    def append(letter):
        with opened(pool.mnt / "file", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
            for _ in range(100):
                os.write(fd, letter * 5000 + b"\n")

    letters = [b"a", b"b", b"c", b"d"]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(append, letters))
    pool.remount()
    assert sorted((pool.mnt / "file").read_bytes().split()) == sorted([letter * 5000 for letter in letters] * 100)


def test_locks_exclude(pool):
    def lock_range(fd, start):
        fcntl.fcntl(fd, fcntl.F_OFD_SETLK, struct.pack("hhqqi", fcntl.F_WRLCK, os.SEEK_SET, start, 10, 0))

    with opened(pool.mnt / "file") as first, opened(pool.mnt / "file") as second:
        fcntl.flock(first, fcntl.LOCK_EX)
        with fails(errno.EAGAIN):
            fcntl.flock(second, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.lockf(first, fcntl.LOCK_EX, 10)
        with fails(errno.EAGAIN):
            lock_range(second, 9)
        lock_range(second, 10)


@pytest.mark.parametrize("option, updates", [("relatime", [True, False]), ("noatime", [False, False]),
                                             ("strictatime", [True, True])])
def test_access_times(make_pool, option, updates):
    pool = make_pool(options=option)
    file = pool.mnt / "file"
    file.write_text("text")
    for updated in updates:
        pool.remount()
        before = file.stat().st_atime_ns
        file.read_text()
        assert (file.stat().st_atime_ns > before) == updated
