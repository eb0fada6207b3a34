"""`policy calibrate`. What it measures depends on the machine, so these check what is done with the figures."""

import os
import subprocess

import pytest
from files import STRIPE, Files, check_filled, commit, fill, free_bytes, noise
from pools import wait_for


def used(pool):
    return sum(drive["used"] for drive in pool.drives().values())


@pytest.mark.sanitized
@pytest.mark.parametrize("kinds, measured", [
    (["hdd"] * 4, {"hdd": 4}), (["ssd"] * 5, {"ssd": 5}), (["ssd"] * 3 + ["hdd"] * 6, {"hdd": 6}),
    (["ssd"] * 6 + ["hdd"] * 6, {"hdd": 6, "ssd": 6})], ids=["4", "5", "3+6", "6+6"])
def test_each_kind_that_holds_a_stripe_is_measured_and_no_space_is_kept(make_pool, kinds, measured):
    pool = make_pool(len(kinds), mib=64, kind=kinds)
    files = Files(pool)
    before = used(pool)
    costs = pool.json("policy", "calibrate", pool.mnt)
    assert {kind: table["drives"] for kind, table in costs.items()} == measured
    assert all(max(table["raid6"]["write"] + table["raid10"]["write"]) == 100 for table in costs.values())
    assert abs(used(pool) - before) < STRIPE
    files.check_without("d0", "d3")


def test_the_pool_keeps_its_costs_but_the_published_rule_ignores_them(pool):
    commit(pool.mnt / "file", 0, noise(STRIPE))
    threshold = pool.json("policy", "calibrate", pool.mnt)["hdd"]["raid6"]["threshold"]
    pool.remount(crash=True, forget_index=True)
    assert pool.layout("file")["segments"][0]["threshold"] == threshold
    pool.remount("scoring=paper")
    assert pool.layout("file")["segments"][0]["threshold"] == 100


def test_a_full_or_degraded_or_too_mixed_pool_is_refused(make_pool):
    pool = make_pool(mib=64)
    size = fill(pool.mnt / "filler")
    assert "no room" in pool.run("policy", "calibrate", pool.mnt, status=1).stderr
    pool.remount(without=["d0"])
    assert "a drive is out" in pool.run("policy", "calibrate", pool.mnt, status=1).stderr
    check_filled(pool.mnt / "filler", size)
    mixed = make_pool(kind=["ssd", "hdd"] * 3)
    assert "6 drives of one kind" in mixed.run("policy", "calibrate", mixed.mnt, status=1).stderr


def test_a_crash_leaves_no_scratch_stripes(make_pool):
    pool = make_pool(modelled=True)
    files = Files(pool)
    before, room = used(pool), free_bytes(pool)
    pool.control("kind all hdd")
    with subprocess.Popen([os.environ["ADAPTFS"], "policy", "calibrate", pool.mnt]):
        wait_for(lambda: used(pool) > before + 16 * STRIPE, "scratch stripes")
        pool.kill()
    pool.control("kind all ram")
    pool.mount()
    assert abs(free_bytes(pool) - room) < 4 * STRIPE
    assert pool.layout("large")["segments"][0]["threshold"] == 111  # as mkfs left it
    files.check()
