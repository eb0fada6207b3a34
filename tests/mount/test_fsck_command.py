"""The command's exit codes and output. tests/unit/test_check.c plants each kind of fault."""

import os


def test_exit_codes(make_pool):
    pool = make_pool(6, mib=64)
    (pool.mnt / "file").write_bytes(b"x" * 300000)
    assert "mounted on" in pool.run("fsck", pool.path, status=8).stderr
    with open(pool.mnt / "file", "ab") as file:
        os.fsync(file.fileno())
    pool.kill()
    assert pool.run("fsck", "-n", "-f", "-a", pool.path).stdout.endswith(": clean\n")

    with open(pool.backing / "d2", "r+b") as drive:
        drive.write(bytes(65536))
    report = pool.json("fsck", pool.path, status=4)
    assert (report["state"], report["faults"], report["left"]) == ("faulty", 1, 1)
    assert "labels on d2" in pool.run("fsck", "-y", pool.path, status=1).stdout
    assert pool.json("fsck", "-p", pool.path) == {"state": "clean", "faults": 0, "left": 0, "findings": []}

    elsewhere = (pool.path / ".adaptfs").rename(pool.root / "index")
    (elsewhere / "index.mdb").write_bytes(b"junk" * 9000)
    pool.run("fsck", pool.path)
    assert "index is damaged" in pool.run("fsck", "--index", elsewhere, pool.path, status=4).stdout
    pool.run("fsck", "--index", elsewhere, "--repair", pool.path, status=1)
    pool.mount()
    assert (pool.mnt / "file").read_bytes() == b"x" * 300000


def test_refusals(adaptfs, tmp_path):
    adaptfs("fsck", status=16)
    adaptfs("fsck", "-n", "-y", tmp_path, status=16)
    assert "adaptfs mkfs" in adaptfs("fsck", tmp_path, status=8).stderr
    assert "index directory" in adaptfs("fsck", "--index", tmp_path / "none", tmp_path, status=8).stderr
    assert not list(tmp_path.iterdir())
