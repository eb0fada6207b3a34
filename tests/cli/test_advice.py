"""What status, fsck and the log say of a pool in trouble: it fits the trouble, and can be typed as it stands."""

import os

import pytest
from rig import run


def actions(pool, path):
    return [problem["action"] for problem in pool.json("status", path, status=1)["problems"]]


@pytest.mark.parametrize("name", ["two words", "it's\\", "$(true)", "red\x1b[31m\n", os.fsdecode(b"\xff")], ids=ascii)
def test_a_suggested_command_names_the_drive(make_pool, name):
    pool = make_pool(5, stage="drives")
    pool.new_drive(name)
    said = pool.mkfs().stderr
    pool.unplug(name)
    pool.mount()
    action, = actions(pool, pool.mnt)
    assert all(line.isprintable() for line in (said + pool.log()).split("\n") + [action])
    pool.new_drive("NEW")
    run("bash", "-c", f'adaptfs() {{ "$ADAPTFS" "$@"; }}; {action.split("run: ")[1]}')
    assert pool.status()["state"] == "healthy"


def test_an_error_shows_a_name_as_text(make_pool):
    pool = make_pool(0, stage="drives")
    assert "\\x1b[2J" in pool.run("status", "\x1b[2J", status=1).stderr
    assert "\\x1b[31m" in pool.run("mount", "-o", "\x1b[31m", pool.path, pool.mnt, status=2).stderr


def test_a_daemon_that_has_died(pool):
    pool.daemon.kill()
    pool.daemon.wait()
    pool.daemon = None
    for path in (pool.path, pool.mnt):
        assert pool.json("status", path, status=1)["state"] == "failed"
        assert actions(pool, path)[0].endswith(f"adaptfs umount {pool.mnt}")
    assert "adaptfs umount" in pool.run("mount", pool.path, pool.mnt, status=1).stderr
    pool.umount()
    pool.mount()
    assert pool.status()["state"] == "healthy"


def test_with_three_drives_out_no_repair_is_suggested(make_pool):
    pool = make_pool(stage="formatted")
    pool.unplug("d0", "d1", "d2")
    assert not any("drive replace" in action for action in actions(pool, pool.path))
    assert "too many drives are out" in pool.run("status", pool.path, status=1).stdout
    verdict = pool.run("fsck", pool.path, status=4).stdout.splitlines()[-1]
    assert "rescue" in verdict and "--repair" not in verdict
