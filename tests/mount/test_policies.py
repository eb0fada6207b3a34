"""Which layout data gets: by its writes, by its age, by the user's choice and by the kind of drive."""

import os
import time

import pytest
from files import STRIPE, Files, commit, levels, noise
from pools import KIB, MIB, wait_for

sanitized = pytest.mark.sanitized


def primaries(pool, name):
    return [copies[0] for segment in pool.layout(name)["segments"] for copies in segment["data"]]


def holders(pool, name):
    return {drive for segment in pool.layout(name)["segments"] for drives in [*segment["data"], segment["parity"]]
            for drive in drives}


def traffic(pool, *keys):
    return sum(drive[key] for drive in pool.drives().values() for key in keys)


@sanitized
@pytest.mark.parametrize("kind, split_scores, merge_score", [("hdd", [27, 54, 81], 40), ("ssd", [20, 40], 18)])
@pytest.mark.parametrize("remounts", [False, True])
def test_the_published_rule_is_exact(make_pool, kind, split_scores, merge_score, remounts):
    def after_writing(size):
        commit(pool.mnt / "file", 0, noise(size))
        if remounts:
            pool.remount()
        pool.sync()
        first = pool.layout("file")["segments"][0]
        return first["level"], first["score"]
    pool = make_pool(kind=kind, options="scoring=paper")
    assert after_writing(STRIPE) == ("raid6", 0)
    places = primaries(pool, "file")
    for score in split_scores:
        assert after_writing(64 * KIB) == ("raid6", score)
    assert after_writing(64 * KIB) == ("raid10", 0)
    assert primaries(pool, "file") == places
    assert after_writing(STRIPE) == ("raid10", merge_score)
    assert after_writing(STRIPE) == ("raid6", 0)


@pytest.mark.parametrize("level", ["raid6", "raid10"])
def test_mkfs_pins_a_level(make_pool, level):
    pool = make_pool(mkfs=["--policy", level.upper()])
    Files(pool)
    assert levels(pool, "hot") == levels(pool, "large") == {level}


def test_policy_show_draws_the_file_and_says_why(pool):
    Files(pool)
    shown = pool.run("policy", "show", pool.mnt / "hot").stdout
    assert "[" + "#" * 16 + "=" * 48 + "]" in shown and "small writes" in shown


def test_a_new_stripe_starts_as_its_first_write_suggests(pool):
    commit(pool.mnt / "file", 8 * STRIPE, noise(STRIPE))
    commit(pool.mnt / "file", 2 * STRIPE + 8192, noise(4096))
    assert [segment["level"] for segment in pool.layout("file")["segments"]] == ["raid10", "raid6"]


@sanitized
def test_cold_mirrors_merge_unless_the_goal_is_speed(pool):
    files = Files(pool)
    commit(pool.mnt / "fast", 0, noise(STRIPE))
    pool.run("policy", "set", pool.mnt / "fast", "goal=speed")
    for _ in range(8):
        commit(pool.mnt / "fast", 0, noise(4096))
    pool.sync()
    assert "raid10" in levels(pool, "hot")
    pool.remount("cold_after=1")
    wait_for(lambda: pool.status()["merges"], "merge")
    assert (levels(pool, "hot"), levels(pool, "fast")) == ({"raid6"}, {"raid10"})
    files.check()


def test_an_idle_pool_stays_asleep(make_pool):
    pool = make_pool(options="cold_after=1")
    commit(pool.mnt / "file", 0, noise(4 * MIB))
    pool.sync()
    pool.sync()
    before = traffic(pool, "reads", "writes", "flushes")
    time.sleep(6)  # longer than any of the daemon's timers
    assert os.listdir(pool.mnt) == ["file"]
    assert traffic(pool, "reads", "writes", "flushes") == before


@sanitized
@pytest.mark.parametrize("policy, data, copies, parities", [
    ("level=raid10", None, 3, 0), ("level=raid10 tolerate=1", None, 2, 0), ("level=raid6 tolerate=1", 4, 1, 1),
    ("tolerate=0 goal=space", 4, 1, 0), ("level=raid6 width=8", 8, 1, 2), ("level=raid6 width=2", 2, 1, 2)])
def test_data_converts_and_new_files_inherit(make_pool, policy, data, copies, parities):
    pool = make_pool(10, mib=64)
    files = Files(pool)
    pool.run("policy", "set", pool.mnt, *policy.split())
    pool.remount(crash=True)
    files.write("later", 0, 2 * MIB)
    pool.sync()
    for name in ("large", "hot", "later"):
        for segment in pool.layout(name)["segments"][:2]:
            assert (len(segment["data"][0]), len(segment["parity"])) == (copies, parities)
            assert data in (None, len(segment["data"]))
    tolerated = copies - 1 + parities
    assert (sum(pool.status()["reduced_protection"].values()) > 8 * MIB) == (tolerated < 2)
    files.check_without(*primaries(pool, "large")[:tolerated])
    pool.mount()
    pool.run("policy", "set", pool.mnt, "level=auto", "tolerate=2", "width=auto")
    pool.sync()
    assert sum(pool.status()["reduced_protection"].values()) == 0
    files.check_without(*primaries(pool, "large")[:2])


def test_a_conversion_writes_only_copies_or_parity(pool):
    commit(pool.mnt / "file", 0, noise(16 * MIB))
    pool.sync()
    places = primaries(pool, "file")
    for policy, written_mib in [("level=raid10", 32), ("level=raid6", 8), ("tolerate=1", 0)]:
        before = traffic(pool, "written_bytes")
        pool.run("policy", "set", pool.mnt / "file", policy)
        pool.sync()
        assert 0 <= (traffic(pool, "written_bytes") - before) / MIB - written_mib < 2
        assert primaries(pool, "file") == places


def test_the_extended_attribute_sets_the_policy(pool):
    folder = pool.mnt / "folder"
    folder.mkdir()
    os.setxattr(folder, "user.adaptfs.policy", b"level=raid10")
    commit(folder / "file", 0, noise(MIB))
    assert levels(pool, "folder/file") == {"raid10"}
    assert b"level=raid10" in os.getxattr(folder / "file", "user.adaptfs.policy")
    with pytest.raises(OSError, match="Invalid"):
        os.setxattr(folder, "user.adaptfs.policy", b"level=raid5")


def test_a_bad_policy_changes_nothing(pool):
    before = pool.layout(".")["policy"]
    for word, status in [("tolerate=3", 2), ("colour=red", 2), ("width", 2), ("", 2), ("width=5", 1)]:
        said = pool.run("policy", "set", pool.mnt, "goal=speed", word, status=status).stderr
        assert word.split("=")[0] in said
    assert pool.layout(".")["policy"] == before


@sanitized
def test_hot_data_lives_on_ssds_and_cold_data_on_hdds(make_pool):
    pool = make_pool(9, kind=["ssd"] * 3 + ["hdd"] * 6)
    ssds, hdds = set(pool.names[:3]), set(pool.names[3:])
    files = Files(pool)
    assert holders(pool, "large") <= hdds
    pool.remount()
    before = pool.drives()
    with open(pool.mnt / "hot", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        file.read(4096)
    files.write("hot", 0, 4096)
    used = {name for name, drive in pool.drives().items() for key in ("reads", "writes")
            if drive[key] != before[name][key]}
    assert used and used <= ssds
    pool.kill()
    for pair in [("d0", "d1"), ("d2", "d3"), ("d4", "d5")]:
        files.check_without(*pair)
    pool.mount("cold_after=1")
    wait_for(lambda: pool.sync() or levels(pool, "hot") == {"raid6"}, "merge")
    assert holders(pool, "hot") <= hdds
    files.check()
