"""Workloads for the learner: chunks read at once, in turn or at random, past the kernel's cache."""

import mmap
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Iterable, Sequence

CHUNK = 64 << 10


class Reader:
    """Reads a file with O_DIRECT. Given the file's `contents`, it checks every read."""

    def __init__(self, path: Path, contents: bytes | None = None):
        self.descriptor, self.contents = os.open(path, os.O_RDONLY | os.O_DIRECT), contents
        self.threads = ThreadPoolExecutor(8)

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self.threads.shutdown()
        os.close(self.descriptor)

    def read(self, chunk: int, length: int = CHUNK) -> None:
        with mmap.mmap(-1, length) as buffer:
            got = os.preadv(self.descriptor, [buffer], chunk * CHUNK)
            if got != length or (self.contents and buffer[:] != self.contents[chunk * CHUNK:chunk * CHUNK + length]):
                raise RuntimeError(f"chunk {chunk} has the wrong bytes")

    def in_turn(self, chunks: Iterable[int], length: int = CHUNK) -> float:
        """Returns the seconds taken, as at_once does."""
        start = time.monotonic()
        for chunk in chunks:
            self.read(chunk, length)
        return time.monotonic() - start

    def at_once(self, groups: Iterable[Sequence[int]]) -> float:
        start = time.monotonic()
        for group in groups:
            list(self.threads.map(self.read, group))
        return time.monotonic() - start


def drives_by_chunk(layout: dict[str, Any]) -> dict[int, str]:
    """From `policy show --json`: the drive of each chunk's first copy."""
    return {segment["offset"] // CHUNK + i: copies[0]
            for segment in layout["segments"] for i, copies in enumerate(segment["data"]) if copies}


def groups_on_one_drive(drives: dict[int, str], count: int, chance: random.Random, size: int = 5) -> list[list[int]]:
    """Groups of chunks that share a drive. No two chunks are near enough to share a stripe or to pass for a stream."""
    chunks = list(drives)
    chance.shuffle(chunks)
    near: set[int] = set()
    filling: dict[str, list[int]] = {}
    groups = []
    for chunk in chunks:
        if chunk in near:
            continue
        near.update(range(chunk - 4, chunk + 5))
        filling.setdefault(drives[chunk], []).append(chunk)
        if len(filling[drives[chunk]]) == size:
            groups.append(filling.pop(drives[chunk]))
        if len(groups) == count:
            return groups
    raise RuntimeError("the file is too small for so many groups")
