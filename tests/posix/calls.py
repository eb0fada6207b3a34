"""System calls that Python lacks, and acting as another user."""

import ctypes
import ctypes.util
import errno
import os
import struct
from contextlib import contextmanager

import pytest

ALICE, BOB, STAFF = 61001, 61002, 61100
NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE, INSERT_RANGE = 1, 2, 8, 16, 32
AT_FDCWD, MAX_HANDLE_BYTES = -100, 128

libc = ctypes.CDLL(None, use_errno=True)
aio = ctypes.CDLL(ctypes.util.find_library("aio"))


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def renameat2(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, bytes(old), AT_FDCWD, bytes(new), flags))


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


@contextmanager
def aio_context():
    context = ctypes.c_void_p()
    assert aio.io_setup(1, ctypes.byref(context)) == 0
    try:
        yield context
    finally:
        assert aio.io_destroy(context) == 0


def write_asynchronously(context, fd, content, offset):
    """With Linux's own AIO, and waits for the end."""
    event = (ctypes.c_int64 * 4)()
    data, write_opcode = ctypes.create_string_buffer(content), 1
    request = ctypes.create_string_buffer(
        struct.pack("16xHhIQQq16x", write_opcode, 0, fd, ctypes.addressof(data), len(content), offset))
    assert aio.io_submit(context, 1, ctypes.byref(ctypes.pointer(request))) == 1
    assert aio.io_getevents(context, 1, 1, event, None) == 1 and event[2] == len(content)


def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("I", MAX_HANDLE_BYTES), 8 + MAX_HANDLE_BYTES)
    checked(libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


@contextmanager
def closing(fd):
    try:
        yield fd
    finally:
        os.close(fd)


def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o666):
    return closing(os.open(path, flags, mode))


def opened_by_handle(mountpoint, handle):
    with opened(mountpoint, os.O_RDONLY) as top:
        return closing(checked(libc.open_by_handle_at(top, handle, os.O_RDONLY)))


def mode_of(path):
    return os.lstat(path).st_mode & 0o7777


def data_ranges(fd):
    ranges, end = [], 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            assert error.errno == errno.ENXIO
            return ranges
        end = os.lseek(fd, start, os.SEEK_HOLE)
        ranges.append((start, end))


@contextmanager
def fails(number):
    with pytest.raises(OSError) as caught:
        yield
    assert errno.errorcode[caught.value.errno] == errno.errorcode[number]


@contextmanager
def acting_as(user, groups=(), umask=0o022):
    """The user's own group has the same number."""
    old_groups, old_umask = os.getgroups(), os.umask(umask)
    os.setgroups(groups)
    os.setegid(user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(old_groups)
        os.umask(old_umask)
