"""Drives that die, hang, lie, rot and come back, and the commands that mend a pool."""

import errno
import os
import subprocess
from itertools import combinations

import pytest
from files import STRIPE, Files, commit, levels, noise, read_uncached, rot, scribble
from pools import KIB, MIB, run, wait_for

sanitized = pytest.mark.sanitized


def states(pool):
    return {name: drive["state"] for name, drive in pool.drives().items() if drive["state"] != "ok"}


def sample(files, name, offset):
    return bytes(files.expected[name][offset:offset + 512])


@sanitized
@pytest.mark.parametrize("fault", ["dead", "hung"])
def test_two_drives_fail_under_a_mount_and_return_by_themselves(make_pool, fault):
    pool = make_pool(modelled=True, options="timeout=2")
    files = Files(pool)
    for name in ("d1", "d4"):
        pool.control(f"state {name} {fault}")
    files.check()
    files.change()
    pool.sync()
    files.check()
    status = pool.status()
    assert (status["state"], status["may_fail"], states(pool)) == ("degraded", 0, {"d1": "failed", "d4": "failed"})
    assert f"adaptfs drive replace {pool.mnt} d1" in pool.run("status", pool.mnt, status=1).stdout
    assert "d4" in pool.log()
    pool.control("state all ok")
    wait_for(lambda: pool.status()["state"] == "healthy", "return of the drives")
    files.check_without("d0", "d2")


@sanitized
def test_drives_that_drop_writes_are_found_out(make_pool):
    pool = make_pool(modelled=True)
    files = Files(pool)
    for name in ("d1", "d4"):
        pool.control(f"state {name} lying")
    files.change()
    pool.sync()
    files.check()
    pool.control("state all ok")
    assert pool.json("scrub", pool.mnt)["lost"] == 0
    assert {name for name, drive in pool.drives().items() if drive["checksum_errors"]} == {"d1", "d4"}
    files.check_without("d0", "d2")


def test_drives_that_dropped_writes_until_a_crash(make_pool):
    pool = make_pool(modelled=True)
    files = Files(pool)
    for name in ("d0", "d1"):
        pool.control(f"state {name} lying")
    files.change()
    pool.sync()
    files.change()
    pool.kill()
    pool.control("state all ok")
    pool.forget_index()
    pool.mount()
    files.check()


@sanitized
def test_a_bad_read_is_repaired_in_passing_and_counted_for_good(pool):
    files = Files(pool)
    pool.umount()
    spoilt, = rot(pool, sample(files, "large", STRIPE))
    pool.mount()
    files.check()
    pool.remount()
    assert [name for name, drive in pool.drives().items() if drive["checksum_errors"]] == [spoilt]
    assert pool.json("scrub", pool.mnt)["repaired"] == 0


@sanitized
@pytest.mark.parametrize("part", ["data", "copy", "metadata", "label", "everything"])
def test_the_first_scrub_repairs_and_the_second_finds_nothing(make_pool, part):
    pool = make_pool(mib=64)
    files = Files(pool)
    last_copy = pool.layout("hot")["segments"][0]["data"][0][2]
    if part == "data":
        assert rot(pool, sample(files, "large", 0))
    elif part == "copy":
        assert rot(pool, sample(files, "hot", 0), [last_copy])
    elif part == "metadata":
        assert any(rot(pool, b"small200000", [name]) for name in pool.names)
    elif part == "label":
        scribble(pool.backing / "d2", 0, 64 * KIB)
        scribble(pool.backing / "d2", 64 * MIB - 64 * KIB, 64 * KIB)
    else:
        for name in ("d2", "d3"):
            scribble(pool.backing / name, 64 * KIB, 63 * MIB)
    first, second = pool.json("scrub", pool.mnt), pool.json("scrub", pool.mnt)
    assert (first["lost"], second["lost"], second["repaired"]) == (0, 0, 0)
    assert first["repaired"] > 0
    files.check_without("d0", "d5")


@sanitized
def test_what_cannot_be_rebuilt_is_an_error_for_that_range_and_is_named(pool):
    files = Files(pool)
    pool.umount()
    for chunk in range(3):
        rot(pool, sample(files, "large", STRIPE + chunk * 64 * KIB))
    pool.mount()
    report = pool.json("scrub", pool.mnt, status=1)
    assert 0 < report["lost"] <= STRIPE and report["damaged_files"] == [str(pool.mnt / "large")]
    assert str(pool.mnt / "large") in pool.run("status", pool.mnt, status=1).stdout
    with open(pool.mnt / "large", "rb", buffering=0) as file:
        assert file.read(STRIPE) == files.expected["large"][:STRIPE]
        with pytest.raises(OSError, match="Input/output"):
            file.read(4096)
        assert os.pread(file.fileno(), MIB, 2 * STRIPE) == files.expected["large"][2 * STRIPE:2 * STRIPE + MIB]
    files.write("large", STRIPE, STRIPE)
    assert pool.json("scrub", pool.mnt)["damaged_files"] == []
    files.check()
    assert pool.status()["state"] == "healthy"


@sanitized
@pytest.mark.parametrize("old_is_there", [False, True])
def test_a_replaced_drive_lets_any_two_others_go(pool, old_is_there):
    files = Files(pool)
    if not old_is_there:
        pool.remount(without=["d2"])
        assert "degraded" in pool.log() and states(pool) == {"d2": "missing"}
    files.change()
    pool.new_drive("new")
    pool.run("drive", "replace", pool.mnt, "d2", "new")
    assert pool.status()["state"] == "healthy" and "d2" not in pool.drives()
    assert pool.drives()["new"]["written_bytes"] < 16 * MIB
    assert {len(segment["data"]) for segment in pool.layout(list(files.expected)[-1])["segments"]} == {4}
    if old_is_there:
        pool.unplug("d2")
    for pair in [("d0", "d1"), ("d3", "d4"), ("d5", "new")]:
        files.check_without(*pair)


@sanitized
def test_a_returning_drive_serves_no_old_bytes_and_copies_only_what_it_missed(pool):
    files = Files(pool, large=48 * MIB)
    pool.remount(without=["d0"])
    files.change()
    pool.umount()
    pool.plug("d0")
    pool.mount("ro")
    files.check()
    pool.remount("")
    pool.run("drive", "resync", pool.mnt)
    drive = pool.drives()["d0"]
    assert (drive["state"], drive["checksum_errors"]) == ("ok", 0) and drive["written_bytes"] < drive["used"] / 2
    files.check_without("d1", "d2")


def test_a_drive_put_back_from_an_old_copy_is_behind(pool):
    files = Files(pool)
    pool.umount()
    run("cp", pool.backing / "d3", pool.root / "old")
    pool.mount()
    files.change()
    pool.umount()
    run("cp", pool.root / "old", pool.backing / "d3")
    pool.mount()
    files.check()
    pool.run("drive", "resync", pool.mnt)
    files.check_without("d0", "d1")


def test_two_histories_are_never_joined(make_pool):
    pool = make_pool(4, stage="formatted")
    halves = ["d0", "d1"], ["d2", "d3"]
    for absent in halves:
        pool.unplug(*absent)
        pool.mount("")
        with pytest.raises(OSError, match="Read-only"):
            commit(pool.mnt / "file", 0, b"no majority")
        pool.remount("force")
        commit(pool.mnt / "file", 0, f"without {absent}".encode())
        pool.umount()
        pool.plug(*absent)
    said = pool.run("mount", "-o", "force", pool.path, pool.mnt, status=1).stderr
    assert "d0 d1 (history" in said and "d2 d3 (history" in said
    pool.unplug(*halves[0])
    pool.mount()
    assert (pool.mnt / "file").read_text() == f"without {halves[0]}"


def test_drives_that_were_not_written_to_rejoin_after_several_forced_mounts(make_pool):
    pool = make_pool(4, stage="formatted")
    pool.unplug("d2", "d3")
    for text in (b"once", b"twice"):
        pool.mount("force")
        commit(pool.mnt / "file", 0, text)
        pool.umount()
    pool.plug("d2", "d3")
    pool.mount("")
    pool.run("drive", "resync", pool.mnt)
    pool.remount(without=["d0", "d1"])
    assert (pool.mnt / "file").read_bytes() == b"twice"


@sanitized
def test_a_bad_block_does_not_stop_a_rebuild(pool):
    files = Files(pool, large=24 * MIB)
    holders = [copies[0] for copies in pool.layout("large")["segments"][48]["data"]]
    pool.umount()
    assert rot(pool, sample(files, "large", 48 * STRIPE)) == holders[:1]
    pool.unplug(holders[1])
    pool.mount()
    pool.new_drive("new")
    pool.run("drive", "replace", pool.mnt, holders[1], "new")
    drives = pool.drives()
    assert drives[holders[0]]["checksum_errors"] > 0 and drives["new"]["written_bytes"] < 1.5 * drives["new"]["used"]
    files.check_without(*holders[2:])


@sanitized
def test_a_conversion_repairs_the_bad_block_that_it_reads(pool):
    files = Files(pool)
    assert rot(pool, sample(files, "large", STRIPE))
    pool.run("policy", "set", pool.mnt / "large", "level=raid10")
    pool.sync()
    assert pool.json("scrub", pool.mnt)["repaired"] == 0


def is_under_way(pool, name):
    """A rebalance of so little data is one step, and shows no progress until it ends."""
    return any(job["name"] == name and (job["done"] or name == "rebalance") for job in pool.status()["jobs"])


@pytest.mark.parametrize("job", ["resync", "scrub", "add", "remove"])
def test_a_long_job_goes_on_after_a_crash(make_pool, job):
    pool = make_pool(7, modelled=True, stage="drives", options="cache=8M")
    if job != "remove":
        pool.unplug("d6")
    pool.mkfs()
    pool.mount()
    files = Files(pool, large=48 * MIB)
    if job == "resync":
        pool.remount(without=["d0"])
    if job in ("resync", "add"):
        pool.plug("d6")
    words, shown_as = {"resync": (["drive", "replace", pool.mnt, "d0", "d6"], "resync"),
                       "scrub": (["scrub", pool.mnt], "scrub"),
                       "add": (["drive", "add", "--kind=hdd", pool.mnt, "d6"], "rebalance"),
                       "remove": (["drive", "remove", pool.mnt, "d6"], "rebalance")}[job]
    pool.control("kind all hdd")
    with subprocess.Popen([os.environ["ADAPTFS"], *words]) as command:
        wait_for(lambda: is_under_way(pool, shown_as) or command.poll() is not None, "progress")
        pool.kill()
    assert command.returncode == 1
    pool.control("kind all ram")
    pool.mount()
    wait_for(lambda: pool.status()["state"] == "healthy" and not pool.status()["jobs"], "end of the job")
    assert ("d6" in pool.drives()) == (job in ("resync", "add"))
    assert (pool.status()["scrub"]["ended"] > 0) == (job == "scrub")
    files.check_without("d1", "d2")


@sanitized
def test_when_every_drive_stalls_nothing_hangs(make_pool):
    pool = make_pool(modelled=True, options="timeout=1,patience=2")
    files = Files(pool)
    pool.remount()
    pool.control("state all hung")
    write = ["dd", "if=/dev/zero", f"of={pool.mnt}/late", "count=1", "conv=fsync"]
    with subprocess.Popen(write) as writer:
        assert pool.json("status", pool.mnt, status=None, timeout=10)["drives"]
        assert writer.wait(30) == 1
    assert "Input/output" in run("cmp", pool.mnt / "large", "/dev/zero", check=False, timeout=30).stderr
    assert pool.status()["state"] == "failed"
    pool.run("umount", pool.mnt, status=None, timeout=30)
    assert not os.path.ismount(pool.mnt)
    pool.control("state all ok")
    pool.daemon.wait(30)
    pool.mount()
    files.check()
    pool.run("drive", "resync", pool.mnt)


def test_threads_end_though_their_requests_hang(make_pool):
    """A write to a frozen filesystem blocks a kernel worker, and the thread that submitted it cannot exit."""
    pool = make_pool(stage="drives")
    disk = pool.root / "disk"
    disk.mkdir()
    run("truncate", "-s", "200M", pool.root / "image")
    run("mkfs.ext4", "-q", pool.root / "image")
    run("mount", "-o", "loop", pool.root / "image", disk)
    pool.cleanups.callback(run, "umount", "-l", disk)
    run("fallocate", "-l", "128M", disk / "drive")
    pool.unplug("d1")
    (pool.path / "d1").symlink_to(disk / "drive")
    pool.mkfs()
    pool.mount("timeout=1")
    run("fsfreeze", "--freeze", disk)
    try:
        for name in "abcd":
            run("dd", "if=/dev/urandom", f"of={pool.mnt}/{name}", "bs=1M", "count=2", "conv=fsync")
        assert pool.drives()["d1"]["state"] == "failed"
        pool.run("umount", pool.mnt, timeout=30)
    finally:
        run("fsfreeze", "--unfreeze", disk)


def test_a_third_failure_evicts_no_one(make_pool):
    pool = make_pool(modelled=True, options="patience=1")
    files = Files(pool)
    for name in ("d0", "d1"):
        pool.control(f"state {name} dead")
    files.change()
    pool.control("state d2 dead")
    with pytest.raises(OSError):
        commit(pool.mnt / "late", 0, noise(4 * MIB))
    assert pool.status()["state"] == "failed"
    pool.kill()
    pool.control("state d2 ok")
    pool.mount()
    files.check()


def read_or_eio(path):
    try:
        return read_uncached(path)
    except OSError as error:
        assert error.errno == errno.EIO


@sanitized
def test_rescue_gives_what_is_left_and_writes_nothing(make_pool):
    pool = make_pool(8, mib=64)
    files = Files(pool)
    assert levels(pool, "large") == {"raid6"}
    pool.umount()
    written = [(pool.backing / name).stat().st_mtime_ns for name in pool.names]
    rescued = 0
    for gone in list(combinations(pool.names, 3))[::9]:
        pool.unplug(*gone)
        assert "rescue" in pool.run("mount", pool.path, pool.mnt, status=1).stderr
        done = pool.run("mount", "-o", "rescue", pool.path, pool.mnt, status=None)
        if done.returncode == 0:
            found = {name: read_or_eio(pool.mnt / name) for name in files.expected}
            assert all(data in (None, files.expected[name]) for name, data in found.items())
            rescued += sum(map(bool, found.values()))
            pool.umount()
        else:
            assert "metadata" in done.stderr
        pool.plug(*gone)
    assert rescued > len(files.expected)
    assert written == [(pool.backing / name).stat().st_mtime_ns for name in pool.names]
