"""Real programs, each on a whole pool and on one that has lost two drives."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from calls import ALICE, BOB
from rig import run, wait_for

TOP = Path(__file__).resolve().parents[2]
NOBODY = 65534


@pytest.fixture
def pool(make_pool):
    return make_pool(options="allow_other")


def whole_then_degraded(pool):
    """The second round finds the first one's files, and has to read them through parity and copies."""
    yield "whole"
    pool.remount(without=["d1", "d4"])
    assert pool.status()["state"] == "degraded"
    yield "degraded"


def test_git(pool):
    def git(folder, *words):
        return run("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost", *words).stdout

    origin = pool.mnt / "origin"
    shutil.copytree(TOP / "raid", origin / "raid")
    for words in (["init"], ["add", "."], ["commit", "-m", "First"]):
        git(origin, *words)
    for state in whole_then_degraded(pool):
        clone = pool.mnt / state
        git(pool.mnt, "clone", "--no-local", origin, clone)
        git(clone, "gc")
        for repository in (origin, clone):
            git(repository, "fsck", "--full", "--strict")
            assert git(repository, "status", "--porcelain") == ""
        run("diff", "-r", TOP / "raid", clone / "raid")


def test_rsync(pool):
    source = pool.root / "source"
    shutil.copytree(TOP / "raid", source)
    (source / "big").write_bytes(bytes(range(251)) * 20_000)
    os.link(source / "big", source / "util" / "link")
    os.symlink("nowhere", source / "symlink")
    os.mkfifo(source / "fifo")
    os.chown(source / "big", ALICE, BOB)
    (source / "big").chmod(0o6750)
    os.setxattr(source / "big", "trusted.note", b"text")
    run("setfacl", "-m", f"u:{BOB}:rx,d:u:{BOB}:rw", source / "util")
    for state in whole_then_degraded(pool):
        run("rsync", "-aHAX", f"{source}/", pool.mnt / state)
        for copy in pool.mnt.iterdir():
            assert run("rsync", "-aHAX", "--checksum", "--delete", "-ni", f"{source}/", copy).stdout == ""


def test_dbench(pool):
    for _ in whole_then_degraded(pool):
        said = run("dbench", "--directory", pool.mnt, "--timelimit=1", "2").stdout
        assert "Throughput" in said and "ERROR" not in said


def test_stress_ng(pool):
    stressors = ["chmod", "copy-file", "dentry", "fallocate", "fpunch", "hdd", "lockf", "rename", "xattr"]
    words = [f"--{name}=1" for name in stressors]
    sizes = ["--hdd-bytes=8M", "--fallocate-bytes=8M", "--dentries=200"]
    for _ in whole_then_degraded(pool):
        run("stress-ng", "--verify", "--timeout=1", "--temp-path", pool.mnt, *words, *sizes)


SQLITE_WRITER = """
import itertools, os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], timeout=60, isolation_level=None)
database.execute("pragma synchronous = full")
database.execute("pragma wal_autocheckpoint = 50")
for _ in itertools.count():
    row = database.execute("insert into rows values (zeroblob(3000))").lastrowid
    os.write(1, f"{row} ".encode())  # print() may take two writes, and another writer's number would come between
"""


def test_sqlite_writers_in_wal_mode_and_a_killed_daemon(pool):
    path, log = pool.mnt / "database", pool.root / "commits"
    with closing(sqlite3.connect(path)) as database:
        database.executescript("pragma journal_mode = wal; create table rows (content)")
    for _ in whole_then_degraded(pool):
        log.write_text("")
        with open(log, "a") as commits:
            writers = [subprocess.Popen([sys.executable, "-c", SQLITE_WRITER, path], stdout=commits,
                                        stderr=subprocess.DEVNULL) for _ in range(3)]
        try:
            wait_for(lambda: len(log.read_text().split()) > 500, "commits", 60)
            assert [writer.poll() for writer in writers] == [None] * 3
            pool.kill()
        finally:
            for writer in writers:
                writer.kill()
                writer.wait()
        pool.mount()
        with closing(sqlite3.connect(path)) as database:
            assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
            stored = {row for row, in database.execute("select rowid from rows")}
        assert not {int(row) for row in log.read_text().split()} - stored


def test_postgresql(pool):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    home = pool.mnt / "postgres"
    home.mkdir()
    os.chown(home, NOBODY, NOBODY)

    def call(program, *words):
        environment = os.environ | {"PGDATA": str(home / "data"), "PGHOST": str(home), "PGDATABASE": "postgres"}
        return run(programs / program, *words, user=NOBODY, group=NOBODY, cwd=home, env=environment).stdout

    call("initdb", "--data-checksums", "--no-sync")
    for state in whole_then_degraded(pool):
        call("pg_ctl", "start", "--log", home / "log", "-o", f"-c listen_addresses= -k {home}")
        try:
            if state == "whole":
                call("pgbench", "--initialize")
            call("pgbench", "--no-vacuum", "--client=4", "--transactions=100")
            balanced = "select sum(abalance) = (select sum(delta) from pgbench_history) from pgbench_accounts"
            assert call("psql", "-Atc", balanced) == "t\n"
        finally:
            call("pg_ctl", "stop")
        call("pg_checksums")
