"""Errors that pass: more than two drives fail for a while, and nothing is lost."""

import errno
import json
import signal
import subprocess
import sys
import time

import pytest
from files import STRIPE, Files, commit, noise, read_uncached, rot
from pools import KIB, MIB, begin, run, wait_for

sanitized = pytest.mark.sanitized


def set_state(pool, names, state):
    for name in names:
        pool.control(f"state {name} {state}")


def is_waiting(pool):
    return pool.status()["waiting"]


def wait_until_healthy(pool):
    wait_for(lambda: pool.status()["state"] == "healthy", "return of the drives", 60)


def fsync_in_background(path):
    return subprocess.Popen(["dd", "if=/dev/zero", f"of={path}", "count=1", "conv=fsync"], stderr=subprocess.PIPE)


@sanitized
@pytest.mark.parametrize("names", [["d0", "d1", "d2"], ["all"]], ids=" ".join)
def test_an_outage_in_a_checkpoint_destroys_nothing(make_pool, names):
    pool = make_pool(modelled=True)
    files = Files(pool, large=16 * MIB)
    for offset in range(0, 16 * MIB, STRIPE):
        files.write("large", offset, 4096)
    set_state(pool, names, "dead")
    with begin("sync", pool.mnt) as sync:
        wait_for(lambda: is_waiting(pool), "suspension")
        status = pool.status()
        assert (status["state"], status["may_fail"], status["writable"], sync.poll()) == ("failed", 0, False, None)
        assert "leave the pool mounted" in pool.run("status", pool.mnt, status=1).stdout
        pool.control("state all ok")
    assert sync.returncode == 0
    wait_until_healthy(pool)
    files.check_without("d3", "d4")


@sanitized
@pytest.mark.parametrize("kind", ["hdd", "ssd"])
def test_a_read_waits_and_condemns_no_file(make_pool, kind):
    pool = make_pool(modelled=True, kind=kind)
    files = Files(pool)
    pool.remount()
    pool.control("state all dead")
    with subprocess.Popen(["cp", pool.mnt / "large", pool.root / "copy"]) as reader:
        wait_for(lambda: is_waiting(pool), "suspension")
        pool.control("state all ok")
    assert reader.returncode == 0 and (pool.root / "copy").read_bytes() == files.expected["large"]
    wait_until_healthy(pool)


def test_what_was_not_flushed_survives_the_loss_of_the_drives_caches(make_pool):
    pool = make_pool(modelled=True)
    data = noise(8 * MIB)
    pool.control("volatile 1")
    pool.control("reset")
    (pool.mnt / "file").write_bytes(data)
    wait_for(lambda: sum(drive["write_bytes"] for drive in pool.rig.counters().values()) > 4 * MIB, "writing out")
    pool.control("cut 1")
    with begin("sync", pool.mnt) as sync:
        wait_for(lambda: is_waiting(pool), "suspension")
        pool.control("state all ok")
    assert sync.returncode == 0
    wait_until_healthy(pool)
    scrub = pool.json("scrub", pool.mnt)
    assert (scrub["repaired"], scrub["lost"]) == (0, 0) and read_uncached(pool.mnt / "file") == data


def test_an_outage_in_log_replay_keeps_fsynced_files(make_pool):
    pool = make_pool(modelled=True)
    for number in range(200):
        commit(pool.mnt / str(number), 0, noise(12 * KIB, number))
    pool.kill()
    pool.control("kind all hdd")
    pool.control("reset")
    with begin("mount", pool.path, pool.mnt) as mount:
        # The labels and the metadata come to less than this, and the log to much more.
        while mount.poll() is None and sum(drive["read_bytes"] for drive in pool.rig.counters().values()) < MIB:
            pass
        set_state(pool, ["d0", "d1", "d2"], "dead")
        time.sleep(1)
        pool.control("state all ok")
        pool.control("kind all ram")
    assert mount.returncode == 0
    assert [n for n in range(200) if (pool.mnt / str(n)).read_bytes() != noise(12 * KIB, n)] == []


def test_a_replace_that_succeeds_has_rebuilt_everything(make_pool):
    pool = make_pool(7, modelled=True, stage="drives", options="cache=16M")
    pool.unplug("d6")
    pool.mkfs()
    pool.mount()
    files = Files(pool, large=64 * MIB)
    pool.remount(without=["d0"])
    pool.plug("d6")
    pool.control("kind all hdd")
    with begin("drive", "replace", pool.mnt, "d0", "d6") as replace:
        wait_for(lambda: pool.rig.counters()["d6"]["write_bytes"] > 2 * MIB, "rebuild")
        set_state(pool, ["d1", "d2"], "dead")
        wait_for(lambda: is_waiting(pool), "suspension")
        pool.control("state all ok")
        pool.control("kind all ram")
    assert replace.returncode == 0
    wait_until_healthy(pool)
    files.check_without("d3", "d4")


def test_the_pool_goes_on_with_two_of_the_drives_still_out(make_pool):
    pool = make_pool(modelled=True)
    files = Files(pool)
    pool.control("state all dead")
    with begin("sync", pool.mnt) as sync:
        wait_for(lambda: is_waiting(pool), "suspension")
        set_state(pool, ["d0", "d1", "d2", "d3"], "ok")
    files.change()
    assert (sync.returncode, pool.status()["state"]) == (0, "degraded")
    pool.remount(crash=True)
    files.check()


@sanitized
@pytest.mark.parametrize("state", ["dead", "hung"])
def test_programs_get_an_error_in_the_end_and_their_data_is_kept(make_pool, state):
    pool = make_pool(modelled=True, options="timeout=0.5,patience=1")
    files = Files(pool)
    pool.remount()
    pool.control(f"state all {state}")
    files.expected["late"] = noise(3 * MIB)
    with pytest.raises(OSError, match="Input/output"):
        commit(pool.mnt / "late", 0, files.expected["late"])
    with pytest.raises(OSError, match="Input/output"):
        read_uncached(pool.mnt / "large")
    assert "when they return" in pool.run("sync", pool.mnt, status=1).stderr
    pool.control("state all ok")
    wait_until_healthy(pool)
    files.change()
    files.check_without("d0", "d1")


WAITS = {"fsync": "os.fsync(os.open(path + '/new', os.O_CREAT | os.O_WRONLY))",
         "read": "os.read(os.open(path + '/large', os.O_RDONLY | os.O_DIRECT), 4096)",
         "write": "os.write(os.open(path + '/large', os.O_WRONLY), b'part of a block')"}


@sanitized
@pytest.mark.parametrize("kind, call", [("hdd", "fsync"), ("hdd", "read"), ("ssd", "read"), ("hdd", "write")])
def test_a_program_that_waits_can_be_interrupted(make_pool, kind, call):
    pool = make_pool(modelled=True, kind=kind, options="patience=600")
    files = Files(pool)
    pool.remount()
    pool.control("state all dead")
    with subprocess.Popen([sys.executable, "-c", f"import os; path = '{pool.mnt}'; {WAITS[call]}"]) as program:
        wait_for(lambda: is_waiting(pool), "suspension")
        program.terminate()
        try:
            assert program.wait(30) == -signal.SIGTERM
        finally:
            pool.control("state all ok")
    wait_until_healthy(pool)
    files.check()


def test_many_programs_may_wait_while_the_others_are_served(make_pool):
    pool = make_pool(modelled=True, options="patience=600")
    commit(pool.mnt / "old", 0, b"old")
    pool.remount()
    pool.control("state all dead")
    writers = [fsync_in_background(pool.mnt / str(number)) for number in range(130)]
    try:
        wait_for(lambda: len(run("ls", pool.mnt, timeout=30).stdout.split()) == 131, "all of the files")
    finally:
        pool.control("state all ok")
    assert [writer.wait(60) for writer in writers] == [0] * 130


def test_an_unmount_takes_drives_that_have_just_returned(make_pool):
    pool = make_pool(modelled=True, options="patience=0.2")
    pool.control("state all dead")
    with pytest.raises(OSError):
        commit(pool.mnt / "file", 0, b"kept")
    pool.control("state all ok")
    pool.remount()
    assert (pool.mnt / "file").read_bytes() == b"kept"


def test_data_with_less_protection_waits_for_its_one_drive(make_pool):
    pool = make_pool(modelled=True)
    pool.run("policy", "set", pool.mnt, "tolerate=0", "level=raid6")
    files = Files(pool)
    holder = pool.layout("large")["segments"][0]["data"][0][0]
    files.write("large", 0, 4096)
    pool.control(f"state {holder} dead")
    with begin("sync", pool.mnt) as sync:
        wait_for(lambda: pool.drives()[holder]["state"] == "failed", "failure")
        pool.control("state all ok")
    assert sync.returncode == 0
    wait_until_healthy(pool)
    files.check()


def test_a_drive_that_flaps_is_taken_back_ever_later(make_pool):
    pool = make_pool(modelled=True)
    waits = []
    for _ in range(4):
        pool.control("state d1 dead")
        failed_at = time.monotonic()
        commit(pool.mnt / "file", 0, noise(MIB))
        pool.sync()
        pool.control("state d1 ok")
        wait_until_healthy(pool)
        waits.append(time.monotonic() - failed_at)
    assert waits[2] >= 4 and waits[3] >= 8


def spoil_three_chunks(pool, files, stripe):
    for chunk in range(3):
        offset = stripe * STRIPE + chunk * 64 * KIB
        assert rot(pool, bytes(files.expected["large"][offset:offset + 512]))


@sanitized
def test_a_loss_that_a_checkpoint_finds_is_in_the_status(pool):
    files = Files(pool)
    pool.umount()
    spoil_three_chunks(pool, files, 8)
    pool.mount()
    files.write("large", 8 * STRIPE + 192 * KIB, 4096)
    pool.sync()
    assert pool.status()["damaged_files"] == [str(pool.mnt / "large")]
    pool.kill()
    assert pool.status()["state"] == "degraded"


def test_a_read_only_mount_tells_of_a_loss(pool):
    files = Files(pool)
    pool.umount()
    spoil_three_chunks(pool, files, 8)
    pool.mount("ro")
    with pytest.raises(OSError):
        read_uncached(pool.mnt / "large")
    assert pool.status()["damaged_files"] == [str(pool.mnt / "large")]


def test_lost_metadata_is_in_the_status(pool):
    Files(pool)
    assert len(rot(pool, b"small200000")) >= 3
    assert pool.json("scrub", pool.mnt, status=1)["lost"] > 0
    assert "metadata" in pool.run("status", pool.mnt, status=1).stdout


def test_a_scrub_keeps_a_mark_until_it_knows_better(make_pool):
    pool = make_pool(mib=64, modelled=True, options="cache=8M")
    commit(pool.mnt / "first", 0, noise(64 * MIB))
    files = Files(pool)
    spoil_three_chunks(pool, files, 8)
    pool.run("scrub", pool.mnt, status=1)
    pool.control("kind all hdd")
    states = set()
    with begin("scrub", pool.mnt) as scrub:
        while scrub.poll() is None:
            states.add(pool.status()["state"])
    assert (states, scrub.returncode) == ({"degraded"}, 1)


def test_a_mark_goes_when_a_returning_drive_makes_the_file_whole(pool):
    files = Files(pool)
    holders = [copies[0] for copies in pool.layout("large")["segments"][8]["data"]]
    pool.remount(without=holders[:2])
    assert rot(pool, bytes(files.expected["large"][8 * STRIPE + 128 * KIB:][:512])) == [holders[2]]
    pool.new_drive("new")
    assert "could not be rebuilt" in pool.run("drive", "replace", pool.mnt, holders[0], "new", status=1).stderr
    with pytest.raises(OSError) as failure:
        read_uncached(pool.mnt / "large")
    assert failure.value.errno == errno.EIO and pool.status()["damaged_file_count"] == 1
    pool.plug(holders[1])
    wait_until_healthy(pool)
    files.check_without(holders[1], holders[3])


def test_a_scrub_that_could_not_read_a_drive_fails(pool):
    Files(pool)
    pool.remount(without=["d2"])
    scrub = pool.json("scrub", pool.mnt, status=1)
    assert (scrub["lost"], scrub["unchecked_drives"]) == (0, ["d2"])


def test_a_scrub_goes_back_over_what_an_outage_hid(make_pool):
    pool = make_pool(mib=64, modelled=True, options="cache=8M")
    files = Files(pool, large=48 * MIB)
    spoilt = [rot(pool, bytes(files.expected["large"][stripe * STRIPE:][:512])) for stripe in range(0, 192, 32)]
    pool.control("kind all hdd")
    pool.control("reset")
    with begin("scrub", "--json", pool.mnt, stdout=subprocess.PIPE) as scrub:
        wait_for(lambda: pool.rig.counters()["d0"]["read_bytes"] > MIB, "scrub")
        pool.control("state all dead")
        wait_for(lambda: is_waiting(pool), "suspension")
        pool.control("state all ok")
        pool.control("kind all ram")
        said = json.load(scrub.stdout)
    assert all(spoilt) and (scrub.returncode, said["lost"], said["unchecked_drives"]) == (0, 0, [])
    assert pool.json("scrub", pool.mnt)["repaired"] == 0


def test_a_timer_does_not_fail_a_page_fault_that_waits(make_pool):
    pool = make_pool(modelled=True)
    files = Files(pool)
    pool.remount()
    pool.control("state all dead")
    script = f"""if True:
        import mmap, signal
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
        file = open('{pool.mnt}/large', 'rb')
        mapping = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
        mapping.madvise(mmap.MADV_RANDOM)
        print(mapping[0])
        signal.setitimer(signal.ITIMER_REAL, 0)"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as program:
        wait_for(lambda: is_waiting(pool), "suspension")
        time.sleep(4)  # interrupts count after three
        pool.control("state all ok")
        assert program.stdout.read() == f"{files.expected['large'][0]}\n"
