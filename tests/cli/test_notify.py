"""Every event that -o notify=PROGRAM tells of."""

import os

import pytest
from files import commit, noise
from rig import wait_for


@pytest.fixture
def events(tmp_path):
    class Events:
        option = f"notify={tmp_path}/notify"

        def all(self):
            return [line.split("|") for line in (tmp_path / "events").read_text().splitlines()]

        def wait_for(self, *start):
            wait_for(lambda: any(event[:len(start)] == list(start) for event in self.all()), f"event {start}")

    (tmp_path / "events").touch()
    (tmp_path / "notify").write_text(f'#!/bin/sh\necho "$1|$2|$3|$4" >>{tmp_path}/events\n')
    (tmp_path / "notify").chmod(0o755)
    return Events()


def write_durably(path):
    commit(path, 0, noise(1 << 20, path.name))


def test_a_healthy_pool_tells_only_of_its_scrub(make_pool, events):
    pool = make_pool(options=events.option)
    write_durably(pool.mnt / "file")
    pool.run("scrub", pool.mnt)
    pool.umount()
    events.wait_for("scrub-finished")
    assert events.all() == [["scrub-finished", "repaired=0 lost=0", str(pool.path), str(pool.mnt)]]


def test_a_drive_fails_and_comes_back(make_pool, events):
    pool = make_pool(6, mib=64, modelled=True, options=events.option)
    pool.control("state d1 dead")
    write_durably(pool.mnt / "file")
    pool.sync()
    events.wait_for("drive-failed", "d1")
    pool.control("state d1 ok")
    events.wait_for("rebuild-finished", "d1")
    assert len(events.all()) == 2


def test_a_drive_that_was_missing_at_the_mount_is_replaced(make_pool, events):
    pool = make_pool(options=events.option)
    write_durably(pool.mnt / "file")
    pool.remount(without=["d2"])
    events.wait_for("drive-failed", "d2")
    pool.new_drive("new")
    pool.run("drive", "replace", pool.mnt, "d2", "new")
    events.wait_for("rebuild-finished", "new")
    events.wait_for("drive-removed", "d2")


def test_a_working_drive_is_replaced(make_pool, events):
    pool = make_pool(options=events.option)
    write_durably(pool.mnt / "file")
    pool.new_drive("new")
    pool.run("drive", "replace", pool.mnt, "d2", "new")
    events.wait_for("drive-removed", "d2")
    assert [event[0] for event in events.all()].count("drive-removed") == 1


def test_the_program_inherits_none_of_the_daemons_files(make_pool, events, tmp_path):
    script = f'ls -l /proc/$$/fd >{tmp_path}/open; echo "$1" >>{tmp_path}/events'
    (tmp_path / "notify").write_text(f"#!/bin/sh\n{script}\n")
    pool = make_pool(options=events.option)
    pool.run("scrub", pool.mnt)
    events.wait_for("scrub-finished")
    assert ".adaptfs" not in (tmp_path / "open").read_text()


def test_a_drive_is_removed(make_pool, events):
    pool = make_pool(7, options=events.option)
    write_durably(pool.mnt / "file")
    pool.run("drive", "remove", pool.mnt, "d6")
    events.wait_for("drive-removed", "d6")
    assert len(events.all()) == 1


def test_a_third_failure_suspends_the_pool(make_pool, events):
    pool = make_pool(6, mib=64, modelled=True, options=events.option + ",patience=1")
    for name in ("d0", "d1", "d2"):
        pool.control(f"state {name} dead")
    with pytest.raises(OSError):
        write_durably(pool.mnt / "file")
        os.close(os.open(pool.mnt / "another", os.O_CREAT))
        write_durably(pool.mnt / "another")
    events.wait_for("pool-suspended")
    pool.control("state all ok")
    events.wait_for("pool-resumed")


def test_data_is_lost(make_pool, events):
    pool = make_pool(6, mib=64, options=events.option)
    data = os.urandom(4096)
    (pool.mnt / "file").write_bytes(data)
    pool.umount()
    for name in pool.names:
        image = pool.backing / name
        image.write_bytes(image.read_bytes().replace(data, bytes(4096)))
    pool.mount()
    with pytest.raises(OSError):
        (pool.mnt / "file").read_bytes()
    events.wait_for("data-lost")


def test_a_program_that_cannot_be_run_is_refused(make_pool):
    pool = make_pool(stage="formatted")
    for program in (pool.root / "absent", pool.backing / "d0", pool.backing):
        assert "notify" in pool.run("mount", "-o", f"notify={program}", pool.path, pool.mnt, status=1).stderr
