"""Listing, pausing and cancelling long jobs, and what goes on beside them."""

import subprocess
import time

import pytest
from files import Files, levels
from pools import MIB, begin, wait_for


def jobs(pool):
    return {job["name"]: job for job in pool.json("job", "list", pool.mnt)["jobs"]}


def store(make_pool, without=()):
    """Six drives and a spare, so slow that any job takes a few seconds."""
    pool = make_pool(7, modelled=True, stage="drives", options="cache=8M")
    pool.unplug("d6")
    pool.mkfs()
    pool.mount()
    files = Files(pool, large=128 * MIB)
    pool.remount(without=without)
    pool.plug("d6")
    pool.control("kind all hdd")
    return pool, files


def pause(pool, name):
    wait_for(lambda: name in jobs(pool), f"the {name}")
    pool.run("job", "pause", pool.mnt, name)
    pool.control("kind all ram")
    pool.sync()


def test_a_paused_scrub_stands_still_until_it_is_resumed(make_pool):
    pool, _ = store(make_pool)
    with begin("scrub", pool.mnt) as scrub:
        pause(pool, "scrub")
        before = jobs(pool)["scrub"]
        time.sleep(1)
        assert jobs(pool)["scrub"] == before and before["state"] == "paused"
        assert before["done_bytes"] < before["total_bytes"]
        assert "paused" in pool.run("job", "list", pool.mnt).stdout
        pool.run("job", "resume", pool.mnt, "scrub")
    assert scrub.returncode == 0 and jobs(pool) == {}


def test_a_cancelled_scrub_does_not_come_back(make_pool):
    pool, _ = store(make_pool)
    with begin("scrub", pool.mnt, stderr=subprocess.PIPE, text=True) as scrub:
        pause(pool, "scrub")
        pool.run("job", "cancel", pool.mnt, "scrub")
        assert "cancelled" in scrub.stderr.read()
    assert scrub.returncode == 1
    pool.remount(crash=True)
    assert jobs(pool) == {} and pool.status()["scrub"]["ended"] == 0


@pytest.mark.parametrize("name, operands", [("remove", ["d0"]), ("replace", ["d0", "d6"])])
def test_a_drive_whose_leaving_is_cancelled_stays(make_pool, name, operands):
    pool, files = store(make_pool)
    with begin("drive", name, pool.mnt, *operands, stderr=subprocess.PIPE, text=True) as command:
        pause(pool, name)
        pool.run("job", "cancel", pool.mnt, name)
        assert "cancelled" in command.stderr.read()
    assert command.returncode == 1
    pool.remount(crash=True)
    assert set(operands) <= set(pool.drives()) and pool.status()["state"] == "healthy" and jobs(pool) == {}
    files.check_without("d1", "d2")


def test_a_rebuild_holds_up_no_sync_and_goes_on_at_the_next_mount(make_pool):
    pool, files = store(make_pool, without=["d0"])
    with begin("drive", "replace", pool.mnt, "d0", "d6"):
        pause(pool, "replace")
        assert "can only be paused" in pool.run("job", "cancel", pool.mnt, "replace", status=1).stderr
        (pool.mnt / "new").write_bytes(b"x" * MIB)
        pool.run("policy", "set", pool.mnt / "new", "level=raid10")
        pool.sync()
        assert levels(pool, "new") == {"raid10"} and jobs(pool)["replace"]["state"] == "paused"
        (pool.mnt / "new").unlink()
        pool.remount()
    wait_for(lambda: pool.status()["state"] == "healthy", "the end of the rebuild")
    files.check_without("d1", "d2")


@pytest.mark.parametrize("verb", ["pause", "resume", "cancel"])
def test_a_job_that_is_not_under_way_is_refused(pool, verb):
    assert "no job named 'scrub'" in pool.run("job", verb, pool.mnt, "scrub", status=1).stderr
    assert pool.run("job", "list", pool.mnt).stdout == "No job is under way.\n"
