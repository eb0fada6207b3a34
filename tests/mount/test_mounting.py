"""Pools of every shape mount, and keep what they are given."""

import os

import pytest


@pytest.mark.parametrize("modelled", [False, True])
def test_a_synced_file_survives_a_crash_and_two_losses(make_pool, modelled):
    pool = make_pool(modelled=modelled)
    with open(pool.mnt / "file", "wb", buffering=0) as file:
        file.write(b"kept" * 100000)
        os.fsync(file.fileno())
    pool.remount(crash=True, without=["d0", "d3"], forget_index=True)
    assert (pool.mnt / "file").read_bytes() == b"kept" * 100000
    assert pool.status()["state"] == "degraded"
