"""The monitor, plans, migration, prefetching and recording, in a mounted pool."""

import json
import os
import random
import signal
import subprocess

import pytest
from pools import MIB
from readers import CHUNK, Reader, drives_by_chunk, groups_on_one_drive
from rig import run, wait_for

pytestmark = pytest.mark.alone

SEED = 7
CONTENTS = random.Random(SEED).randbytes(48 * MIB)
CHUNKS = len(CONTENTS) // CHUNK
UNAIDED = "planner=manual,prefetch=off"


@pytest.fixture
def filled(make_pool):
    def make(drives=6, options=UNAIDED, policy="raid6", **keywords):
        print("seed", SEED)
        pool = make_pool(drives, 128, mkfs=[f"--policy={policy}"], **keywords)
        (pool.mnt / "file").write_bytes(CONTENTS)
        pool.remount(options)
        return pool
    return make


def reader_of(pool):
    return Reader(pool.mnt / "file", CONTENTS)


def drives_of(pool):
    return drives_by_chunk(pool.layout("file"))


def teach_groups(pool, drives=None):
    """On drives that take time, so that a group's reads overlap."""
    chance = random.Random(SEED)
    groups = groups_on_one_drive(drives or drives_of(pool), 3, chance)
    pool.control("kind all hdd")
    with reader_of(pool) as reader:
        reader.at_once(group for _ in range(14) for group in chance.sample(groups, len(groups)))
    pool.control("kind all ram")
    return groups


def most_on_one_drive(pool, groups):
    drives = drives_of(pool)
    return max([drives[chunk] for chunk in group].count(drives[one]) for group in groups for one in group)


def written_bytes(pool):
    return sum(drive["write_bytes"] for drive in pool.rig.counters().values())


def reads_to_stream(pool, length=len(CONTENTS)):
    """A drive gets one read for each stretch that is contiguous."""
    pool.remount()
    pool.control("reset")
    with reader_of(pool) as reader:
        reader.in_turn(range(0, length // CHUNK, 16), MIB)
    return sum(drive["reads"] for drive in pool.rig.counters().values())


def unmount_writes(pool):
    pool.sync()
    pool.control("reset")
    pool.umount()
    return written_bytes(pool)


@pytest.mark.parametrize("drives", [6, 12])
def test_a_plan_spreads_groups_that_an_earlier_mount_saw(filled, drives):
    pool = filled(drives, modelled=True)
    stream_reads = reads_to_stream(pool)
    groups = teach_groups(pool)
    pool.remount(forget_index=True)
    raw_bytes = pool.status()["bytes"]["raw"]

    plan = pool.json("plan", pool.mnt)
    strongest = plan["correlations"][0]
    assert strongest["a"]["path"] == str(pool.mnt / "file")
    assert any({strongest[end]["offset"] // CHUNK for end in "ab"} <= set(group) for group in groups)
    assert plan["moves"] and plan["delay_after_ms"] < plan["delay_before_ms"]
    assert "--apply" in pool.run("plan", pool.mnt).stdout
    assert most_on_one_drive(pool, groups) == 5

    pool.control("reset")
    applied = pool.json("plan", "--apply", pool.mnt)
    assert applied["chunks_moved"] == pool.status()["moves"] > 0
    assert sum(drive["read_bytes"] for drive in pool.rig.counters().values()) <= applied["moved_bytes"] * 3 + MIB // 4
    assert written_bytes(pool) <= applied["moved_bytes"] * 2 + 2 * MIB
    assert pool.json("plan", pool.mnt)["moves"] == []

    pool.remount(crash=True)
    assert reads_to_stream(pool) <= stream_reads + 4

    pool.remount(without=["d1", "d4"])
    assert most_on_one_drive(pool, groups) <= 2
    assert pool.status()["bytes"]["raw"] == raw_bytes
    assert (pool.mnt / "file").read_bytes() == CONTENTS
    assert "drive is out" in pool.run("plan", "--apply", pool.mnt, status=1).stderr


def copies_of(pool):
    return {segment["offset"] // CHUNK + i: copies
            for segment in pool.layout("file")["segments"] for i, copies in enumerate(segment["data"])}


def test_mirrored_chunks_that_share_all_their_drives_are_spread(filled):
    pool = filled(policy="raid10", modelled=True)
    before = copies_of(pool)
    groups = teach_groups(pool, {chunk: frozenset(copies) for chunk, copies in before.items()})
    raw_bytes = pool.status()["bytes"]["raw"]
    applied = pool.json("plan", "--apply", pool.mnt)

    pool.remount(crash=True)
    after = copies_of(pool)
    made = [(chunk * CHUNK, *set(before[chunk]) - set(copies), *set(copies) - set(before[chunk]))
            for chunk, copies in after.items() if copies != before[chunk]]
    assert made == [(move["offset"], move["from"], move["to"]) for move in applied["moves"]]
    assert all(len({drive for chunk in group for drive in after[chunk]}) >= 5 for group in groups)
    assert all(len(set(copies)) == 3 for copies in after.values())
    assert pool.status()["bytes"]["raw"] == raw_bytes

    pool.remount(without=after[made[0][0] // CHUNK][1:])
    assert (pool.mnt / "file").read_bytes() == CONTENTS


def test_groups_are_spread_unasked(filled):
    """The reading goes on: a busy machine cuts some bursts apart, and the planner then waits for more evidence."""
    pool = filled(options="", modelled=True)
    before = drives_of(pool)
    wait_for(lambda: most_on_one_drive(pool, teach_groups(pool, before)) <= 2, "migration", 60)
    assert (pool.mnt / "file").read_bytes() == CONTENTS


def test_other_miners_plan_from_the_history_and_a_read_only_mount_writes_nothing(filled):
    pool = filled(options="ro", modelled=True)
    pool.control("reset")
    teach_groups(pool)
    for miner in ("pairs", "Probability-Graph"):
        assert pool.json("plan", "--miner", miner, pool.mnt)["moves"]
    for miner in ("block2vec", "block2vec-cbow", "sequential", "np", "nnp", "knn", "clique", "bag-of-edges"):
        assert pool.json("plan", "--miner", miner, pool.mnt)["miner"] == miner
    assert "synopsis" in pool.run("plan", "--miner", "oracle", pool.mnt, status=2).stderr
    assert "read-only" in pool.run("plan", "--apply", pool.mnt, status=1).stderr
    pool.umount()
    assert written_bytes(pool) == 0


def test_random_reads_move_nothing_and_leave_nothing_to_save(filled):
    pool = filled(options="noatime", modelled=True)
    idle_bytes = unmount_writes(pool)
    pool.mount()
    chance = random.Random(SEED)
    with reader_of(pool) as reader:
        reader.in_turn((chance.randrange(CHUNKS) for _ in range(4000)), 4096)
    assert pool.json("plan", pool.mnt)["moves"] == []
    assert pool.status()["moves"] == 0
    assert pool.status()["learning"] == {"samples": 4000, "dropped": 0, "prefetched": 0, "prefetch_hits": 0}
    assert unmount_writes(pool) == idle_bytes


def test_only_users_are_sampled(filled):
    pool = filled()
    pool.run("scrub", pool.mnt)
    assert pool.status()["learning"]["samples"] == 0
    with reader_of(pool) as reader:
        reader.in_turn([3, 50, 7])
    with open(pool.mnt / "file", "r+b", buffering=0) as file:
        file.write(b"x")
    pool.sync()
    assert pool.status()["learning"]["samples"] == 4

    pool.remount("monitor=off")
    with reader_of(pool) as reader:
        reader.in_turn([3, 50, 7])
    assert pool.status()["learning"]["samples"] == 0


def test_a_fragmented_file_that_is_read_in_sequence_becomes_contiguous(filled):
    pool = filled(modelled=True)
    length = 8 * MIB
    with open(pool.mnt / "file", "r+b", buffering=0) as file:
        file.truncate(length)
        for stripes in (range(0, length, 8 * CHUNK), range(4 * CHUNK, length, 8 * CHUNK)):
            for offset in stripes:
                os.pwrite(file.fileno(), CONTENTS[offset:offset + 4 * CHUNK], offset)
            pool.sync()

    before = reads_to_stream(pool, length)
    with reader_of(pool) as reader:
        for _ in range(12):
            reader.in_turn(range(0, length // CHUNK, 16), MIB)
    plan = pool.json("plan", "--apply", pool.mnt)
    assert any(move["from"] == move["to"] for move in plan["moves"])
    assert reads_to_stream(pool, length) < before * 0.7
    assert pool.json("plan", pool.mnt)["moves"] == []


def test_a_working_set_is_prefetched_after_a_remount_and_never_stale(filled):
    pool = filled(options="planner=manual", modelled=True)
    chunks = random.Random(SEED).sample(range(0, CHUNKS, 8), 20)
    pool.control("kind all hdd")
    with reader_of(pool) as reader:
        reader.in_turn(chunks * 4)
    pool.remount()
    changed = bytearray(CONTENTS)
    with Reader(pool.mnt / "file", changed) as reader, open(pool.mnt / "file", "r+b", buffering=0) as file:
        reader.read(chunks[0])
        assert pool.status()["learning"]["prefetched"] == len(chunks) - 1
        changed[chunks[9] * CHUNK:chunks[9] * CHUNK + 3] = b"new"
        os.pwrite(file.fileno(), b"new", chunks[9] * CHUNK)
        reader.in_turn(chunks[1:])
    assert pool.status()["learning"]["prefetch_hits"] == len(chunks) - 1

    pool.remount("prefetch=off")
    with Reader(pool.mnt / "file", changed) as reader:
        reader.in_turn(chunks)
    assert pool.status()["learning"]["prefetched"] == 0


def start_recording(pool, trace):
    recorder = subprocess.Popen([os.environ["ADAPTFS"], "trace", "record", pool.mnt, "-o", trace])
    wait_for(lambda: trace.exists() and trace.stat().st_size > 0, "recording")
    return recorder


def test_a_recording_is_scored_and_replayed(filled, tmp_path):
    pool = filled()
    trace = pool.mnt / "trace"
    recorder = start_recording(pool, trace)
    try:
        assert "another recording" in pool.run("trace", "record", pool.mnt, "-o", trace, status=1).stderr
        with reader_of(pool) as reader:
            reader.in_turn([5, 300, 5], 8192)
        (pool.mnt / "two words").write_bytes(b"x" * 100)
    finally:
        recorder.send_signal(signal.SIGINT)
        assert recorder.wait(30) == 0
    requests = [line.split()[1:] for line in trace.read_text().splitlines() if len(line.split()) == 5]
    stand_in = f"{pool.mnt}/inode-{(pool.mnt / 'two words').stat().st_ino}"
    assert requests == [[str(pool.mnt / "file"), "read", str(chunk * CHUNK), "8192"] for chunk in (5, 300, 5)] + [
        [stand_in, "write", "0", "100"]]
    assert pool.json("trace", "score", "--kind", "hdd", trace)["requests"] == 4
    job = json.loads(run("fio", "--name=replay", f"--read_iolog={trace}", "--output-format=json").stdout)["jobs"][0]
    assert (job["error"], job["read"]["io_bytes"], job["write"]["io_bytes"]) == (0, 3 * 8192, 100)

    pool.run("trace", "record", pool.mnt, "-o", tmp_path / "empty", "--seconds", "0.05")
    assert (tmp_path / "empty").read_text() == "fio version 3 iolog\n"
    assert "No space" in pool.run("trace", "record", pool.mnt, "-o", "/dev/full", status=1).stderr
    assert "-o FILE" in pool.run("trace", "record", pool.mnt, status=2).stderr


def test_bad_mount_options_are_refused(make_pool):
    pool = make_pool(stage="formatted")
    for option in ("planner=sometimes", "prefetch=oracle", "monitor=lizard"):
        assert option.split("=")[1] in pool.run("mount", "-o", option, pool.path, pool.mnt, status=2).stderr
