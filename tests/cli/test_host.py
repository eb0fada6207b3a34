"""What the program asks of the machine: its processor, and protection when memory runs short."""

import os
import platform
import subprocess
from pathlib import Path

import pytest
from files import noise
from pools import MIB
from rig import is_mounted, run, wait_for

CAP_SYS_RESOURCE, PF_MEMALLOC_NOIO = 24, 0x80000

if platform.machine() == "x86_64":
    # Nehalem has SSE 4.2 but no PCLMULQDQ, core2duo stops at SSSE3, and qemu64 at SSE3.
    @pytest.mark.parametrize("processor", ["Nehalem", "core2duo", "qemu64"])
    def test_an_old_processor_makes_the_same_pool(make_pool, processor):
        pool, data = make_pool(stage="drives"), noise(2 * MIB)
        emulated = ["qemu-x86_64", "-cpu", processor, os.environ["ADAPTFS"]]

        def mount_emulated():
            pool.daemon = subprocess.Popen([*emulated, "mount", "-f", pool.path, pool.mnt])
            wait_for(lambda: is_mounted(pool.mnt) or pool.daemon.poll() is not None, "mount", 120)
            assert pool.daemon.poll() is None

        run(*emulated, "mkfs", pool.path)
        mount_emulated()
        (pool.mnt / "one parity").touch()
        pool.run("policy", "set", pool.mnt / "one parity", "tolerate=1")
        for name in ("one parity", "two parities"):
            (pool.mnt / name).write_bytes(data)
        pool.remount()
        scrub = pool.json("scrub", pool.mnt)
        assert (scrub["repaired"], scrub["lost"]) == (0, 0) and (pool.mnt / "one parity").read_bytes() == data
        pool.umount()
        pool.unplug("d1", "d2")
        mount_emulated()
        assert (pool.mnt / "two parities").read_bytes() == data


def is_flusher(stat_line):
    return bool(int(stat_line.rsplit(")", 1)[1].split()[6]) & PF_MEMALLOC_NOIO)


def may_shield():
    effective = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("CapEff"))
    return bool(int(effective.split()[1], 16) >> CAP_SYS_RESOURCE & 1)


def test_the_daemon_is_shielded_where_it_may_be_and_its_notify_program_is_not(make_pool, tmp_path):
    """Many containers lack the capability. tests/vm/run runs this test with it."""
    program, told = tmp_path / "notify", tmp_path / "told"
    program.write_text(f'#!/bin/sh\n{{ cat /proc/$$/oom_score_adj /proc/$$/stat; echo "$2"; }} >{told}.new\n'
                       f"mv {told}.new {told}\n")
    program.chmod(0o755)
    pool = make_pool(stage="formatted")
    pool.daemon = subprocess.Popen(["choom", "-n", "900", "--", os.environ["ADAPTFS"], "mount", "-f",
                                    "-o", f"notify={program}", pool.path, pool.mnt])
    wait_for(lambda: is_mounted(pool.mnt), "mount")
    pool.run("scrub", pool.mnt)
    wait_for(told.exists, "event")
    score, stat_line, detail = told.read_text().splitlines()
    assert (score, is_flusher(stat_line), detail) == ("900", False, "repaired=0 lost=0")

    daemon = Path(f"/proc/{pool.daemon.pid}")
    assert int((daemon / "oom_score_adj").read_text()) == (-1000 if may_shield() else 900)
    threads = run("sh", "-c", f"cat {daemon}/task/*/stat", check=False).stdout.splitlines()  # some may end meanwhile
    assert len(threads) > 1 and {is_flusher(thread) for thread in threads} == {may_shield()}
