"""top, metrics and report."""

import json
import os
import pty
import re
import shutil
import subprocess
import termios
import threading
from contextlib import contextmanager
from html import unescape

import pytest
from pools import KIB, MIB
from rig import run

# Markup, quotes, a terminal's escape, a line break, and a byte that is not UTF-8.
ODD_NAME = b"<img src=x>&amp;\"'\x1b[2J\n\xff\xc3\xa9"
ODD_NAME_SHOWN = "<img src=x>&amp;\"'\\x1b[2J\\x0a\\xffé"


@pytest.fixture
def odd_pool(make_pool):
    """Has a drive and a file with odd names. The file's first quarter has had small writes, and is RAID 10."""
    pool = make_pool(stage="formatted", options="scoring=paper")
    os.rename(pool.path / "d0", pool.path / os.fsdecode(ODD_NAME))
    pool.mount()
    with open(pool.mnt / os.fsdecode(ODD_NAME), "wb", buffering=0) as file:
        file.write(os.urandom(4 * MIB))
        pool.sync()
        for offset in list(range(0, MIB, 256 * KIB)) * 20:
            os.pwrite(file.fileno(), os.urandom(4 * KIB), offset)
            os.fsync(file.fileno())
            pool.sync()
    return pool


@contextmanager
def reading(path):
    def read():
        with open(path, "rb", buffering=0) as file:
            while not done.is_set():
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                file.seek(0)
                file.read()
    done, thread = threading.Event(), threading.Thread(target=read)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def samples(pool, path):
    text = pool.run("metrics", path).stdout
    lines = [re.sub(r'pool="[^"]*",?', "", line) for line in text.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}


def test_metrics_follow_the_pool(odd_pool):
    found = samples(odd_pool, odd_pool.mnt)
    assert found['adaptfs_state{state="healthy"}'] == 1 and found["adaptfs_splits_total{}"] == 4
    assert found['adaptfs_data_bytes{level="raid10"}'] == MIB
    assert found['adaptfs_data_bytes{level="raid6"}'] == 3 * MIB
    assert found['adaptfs_drive_written_bytes_total{drive="d1"}'] > 0
    odd_pool.remount(without=["d1"])
    found = samples(odd_pool, odd_pool.mnt)
    assert found['adaptfs_state{state="degraded"}'] == found['adaptfs_drive_state{drive="d1",state="missing"}'] == 1
    odd_pool.umount()
    assert samples(odd_pool, odd_pool.path)["adaptfs_mounted{}"] == 0


def test_a_reused_name_gives_no_two_equal_series(pool):
    pool.remount(without=["d2"])
    pool.new_drive("d2")
    pool.run("drive", "add", pool.mnt, "d2")
    text = pool.run("metrics", pool.mnt).stdout
    series = [line.rsplit(" ", 1)[0] for line in text.splitlines() if not line.startswith("#")]
    assert len(set(series)) == len(series)
    assert all(('uuid="' in name) == ('drive="d2"' in name) for name in series)
    uuids = {drive["uuid"] for drive in pool.status()["drives"] if drive["name"] == "d2"}
    assert len(uuids) == 2 and set(re.findall('uuid="([^"]*)"', text)) == uuids


@pytest.mark.ci_packages
def test_promtool_accepts_the_metrics(odd_pool):
    text = odd_pool.run("metrics", odd_pool.mnt).stdout
    assert "img src" in text
    run("promtool", "check", "metrics", input=text)


def test_top_shows_layouts_and_names(odd_pool):
    text = odd_pool.run("top", "-d", "0.1", odd_pool.mnt).stdout
    assert "(75%), RAID 10 1" in text and "splits 4 (+0)" in text
    assert ODD_NAME_SHOWN in text and "\x1b" not in text
    assert ODD_NAME_SHOWN in odd_pool.run("status", odd_pool.mnt).stdout
    odd_pool.run("top", "-d", "0", odd_pool.mnt, status=2)
    assert "not in a mounted" in odd_pool.run("top", odd_pool.backing, status=1).stderr


def test_top_tells_the_drives_apart(make_pool):
    """Only the model's delays are compared: the HDD's must not be charged to the drives that share its batches."""
    pool = make_pool(6, mib=64, modelled=True)
    (pool.mnt / "file").write_bytes(os.urandom(16 * MIB))
    pool.remount()
    pool.control("kind d3 hdd")
    with reading(pool.mnt / "file"):
        lines = pool.run("top", "--json", "-n", "3", "-d", "0.4", pool.mnt).stdout.splitlines()
    frames = [{drive["name"]: drive for drive in json.loads(line)["drives"]} for line in lines]
    assert len(frames) == 3 and any(frame["d3"]["per_second"]["read_bytes"] > 0 for frame in frames)
    latency = {name: sum(frame[name]["latency_ns"] for frame in frames) for name in pool.names}
    assert max(latency, key=latency.get) == "d3"


def test_top_on_a_terminal_quits_on_q_and_puts_it_back(pool):
    keyboard, terminal = pty.openpty()
    before = termios.tcgetattr(terminal)
    with subprocess.Popen(["setsid", "--ctty", os.environ["ADAPTFS"], "top", "-d", "0.1", "-n", "200", pool.mnt],
                          stdin=terminal, stdout=terminal) as top:
        screen = b""
        while screen.count(b"q quits") < 2:
            screen += os.read(keyboard, 4096)
        assert termios.tcgetattr(terminal) != before
        os.write(keyboard, b"q")
        assert top.wait(10) == 0
    assert termios.tcgetattr(terminal) == before
    os.close(keyboard)
    os.close(terminal)


def test_the_reports_figures(odd_pool):
    facts = odd_pool.json("report", odd_pool.mnt)
    held = {kind: sum(drive[kind] for drive in facts["contents"]["drives"]) for kind in ("raid6", "parity", "raid10")}
    assert held == {"raid6": 3 * MIB, "parity": 3 * MIB // 2, "raid10": 3 * MIB}
    # By the published HDD costs: four writes at 56, a split at 99, and sixteen at 29, for each of four stripes.
    assert facts["status"]["overwrites"] == {"count": 80, "points": 4 * (4 * 56 + 99 + 16 * 29),
                                             "points_if_raid6": 80 * 56, "points_if_raid10": 80 * 29}
    file = facts["activity"]["hot_files"][0]
    assert file["path"].endswith(ODD_NAME_SHOWN)
    assert file["map"]["raid10"] == [32 * KIB] * 32 + [0] * 96 and file["map"]["raid6"] == [0] * 32 + [32 * KIB] * 96


@pytest.mark.ci_packages
def test_the_page_in_a_browser(odd_pool, tmp_path):
    odd_pool.run("report", odd_pool.mnt, "-o", tmp_path / "report.html")
    dom = run(shutil.which("chromium") or "chromium", "--headless", "--disable-gpu", "--no-first-run",
              "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic",
              *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={tmp_path}/profile", "--dump-dom",
              tmp_path / "report.html", timeout=120).stdout
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', dom, re.S))
    assert set(sections) == {"drives", "savings", "files", "correlations"}
    assert ODD_NAME_SHOWN in unescape(sections["drives"]) and ODD_NAME_SHOWN in unescape(sections["files"])
    assert not re.search(r"<(img|script|link|a|iframe)\b|url\(", dom)
    assert sections["files"].count('<rect class="raid10"') == 32 and '<rect class="heat"' in sections["files"]
    assert "30% less than in RAID 6" in sections["savings"] and "any two drives may fail" in dom


def test_a_report_of_an_empty_or_degraded_pool_and_bad_usage(pool, tmp_path):
    page = pool.run("report", pool.mnt, "-o", "-").stdout
    assert "None found yet" in page and not re.search(r"\b(nan|inf)\b", page)
    (pool.mnt / "gone").write_bytes(os.urandom(MIB))
    (pool.mnt / "gone").unlink()
    pool.run("report", pool.mnt, "-o", "-")
    pool.remount(without=["d4"])
    assert "adaptfs drive replace" in pool.run("report", pool.mnt, "-o", "-").stdout
    pool.run("report", pool.mnt, status=2)
    assert "cannot create" in pool.run("report", pool.mnt, "-o", tmp_path / "no" / "page", status=1).stderr
    assert "No space" in pool.run("report", pool.mnt, "-o", "/dev/full", status=1).stderr
