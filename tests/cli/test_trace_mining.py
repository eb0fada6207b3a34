"""`adaptfs trace mine`, `plan` and `predict`, on small traces with groups planted in them."""

import json
import os
import random

import pytest

CHUNK = 65536
SEED = 1
COMMANDS = ["mine", "plan", "predict"]


def msr(requests):
    """From (milliseconds, operation, chunk, chunks)."""
    return "".join(f"{ms * 10000},host,0,{op},{at * CHUNK},{size * CHUNK},0\n" for ms, op, at, size in requests)


@pytest.fixture
def draw():
    print("seed", SEED)
    return random.Random(SEED)


@pytest.fixture
def groups(draw):
    """Forty groups of five scattered chunks, each read at one instant."""
    members = [draw.sample(range(1 << 20), 5) for _ in range(40)]
    return msr((50 * i, "Read", chunk, 1) for i in range(2000) for chunk in draw.choice(members))


@pytest.fixture
def report(adaptfs):
    return lambda command, trace, *words: json.loads(
        adaptfs("trace", command, "--json", *words, "-", input=trace).stdout)


def test_mine_lists_the_strongest_pair_with_its_place(report):
    pair = [(100 * i, op, at, size) for i in range(7) for op, at, size in [("Read", 3, 2), ("Write", 90, 1)]]
    found = report("mine", msr(pair + [(900, "Read", 5, 1), (900, "Read", 7, 1)]), "--top", 1)
    assert (found["requests"], found["correlations"], len(found["strongest"])) == (16, 2, 1)
    strongest = found["strongest"][0]
    assert strongest["weight"] == 7
    assert sorted((strongest[end]["op"], strongest[end]["offset"], strongest[end]["length"]) for end in "ab") == [
        ("read", 3 * CHUNK, 2 * CHUNK), ("write", 90 * CHUNK, CHUNK)]


def test_the_window_decides_what_is_together(report):
    trace = msr([(0, "Read", 1, 1), (15, "Read", 9, 1)])
    assert [report("mine", trace, "--window-ms", ms)["correlations"] for ms in (10, 20)] == [0, 1]


def test_a_long_request_becomes_several_extents(report):
    assert report("mine", msr([(0, "Read", 0, 40)]))["extents"] == 3


@pytest.mark.parametrize("miner", ["synopsis", "Pairs", "block2vec", "block2vec-cbow", "probability-graph"])
def test_groups_are_predicted_and_spread(report, groups, miner):
    assert 0.75 < report("predict", groups, "--miner", miner, "-k", 10)["accuracy"] < 0.9  # never a group's first
    plan = report("plan", groups, "--miner", miner, "--skew", 1)
    assert plan["lower_bound"] == 1000
    assert plan["rounds_before"] > 2000 and plan["rounds_after"] < 1100 and plan["moved_bytes"] > 0
    assert plan["striped"]["rounds_after"] < plan["striped"]["rounds_before"]


def test_sequential_predicts_a_scan_and_nothing_else(report, groups):
    scan = msr((i, "Read", 2 * i, 2) for i in range(100))
    assert report("predict", scan, "--miner", "sequential", "-k", 1)["accuracy"] == 1
    assert report("predict", groups, "--miner", "sequential")["accuracy"] == 0


def test_nothing_is_learned_from_the_later_part(report):
    trace = msr((50 * i, "Read", 100 * j + (5000 if i >= 50 else 0), 1) for i in range(100) for j in range(5))
    assert report("predict", trace)["accuracy"] == 0
    plan = report("plan", trace)
    assert plan["rounds_after"] == plan["rounds_before"]


def test_budget_and_threshold_limit_the_moves(report, groups):
    assert report("plan", groups, "--budget", "256k")["moved_bytes"] == 4 * CHUNK
    assert report("plan", groups, "--threshold", 1000)["moved_bytes"] == 0


def test_random_reads_move_no_stripe(report, draw):
    trace = msr((i, "Read", draw.randrange(2000), 1) for i in range(20000))
    assert report("plan", trace)["striped"]["moved_bytes"] == 0


@pytest.mark.parametrize("drives", [2, 3, 250])
def test_any_number_of_drives(report, groups, drives):
    plan = report("plan", groups, "--drives", drives)
    assert plan["lower_bound"] <= plan["rounds_after"] <= plan["rounds_before"]
    assert ("striped" in plan) == (drives > 2)


@pytest.mark.parametrize("command", COMMANDS)
def test_text_for_a_file_however_short(adaptfs, tmp_path, groups, command):
    for text, requests in [(groups, 10000), (msr([(0, "Read", 0, 1)]), 1)]:
        (tmp_path / "trace").write_text(text)
        printed = adaptfs("trace", command, tmp_path / "trace").stdout
        assert f"Requests: {requests}" in printed and "nan" not in printed


@pytest.mark.parametrize("command", COMMANDS)
def test_a_bad_trace_is_named(adaptfs, tmp_path, groups, command):
    done = adaptfs("trace", command, "-", input=groups + "1,host,0,Read,x,1,0\n", status=1)
    assert "line 10001" in done.stderr and not done.stdout
    assert "absent" in adaptfs("trace", command, tmp_path / "absent", status=1).stderr


@pytest.mark.parametrize("words, hint", [
    ("mine --miner guess", "synopsis"), ("mine --threads 0", "--threads"), ("mine --table-entries 7", "from 8"),
    ("plan --drives 1", "--drives"), ("plan --skew -1", "--skew"), ("plan --budget lots", "--budget"),
    ("plan --window-ms 0", "--window-ms"), ("predict -k 257", "256"), ("predict --train 1", "--train"),
    ("predict -xk 1", "option -x"), ("predict --guess", "option --guess")])
def test_bad_usage_is_explained(adaptfs, words, hint):
    assert hint in adaptfs("trace", *words.split(), "-", input="", status=2).stderr


def test_a_missing_temporary_directory_is_named(adaptfs, tmp_path, groups):
    done = adaptfs("trace", "plan", "-", input=groups, status=1, env={**os.environ, "TMPDIR": str(tmp_path / "gone")})
    assert "gone" in done.stderr and "TMPDIR" in done.stderr


def test_a_history_that_was_cut_is_mentioned(adaptfs, groups):
    done = adaptfs("trace", "mine", "--miner", "pairs", "--history", 100, "-", input=groups)
    assert "last 100 of 10000" in done.stderr


def test_a_guessed_unit_of_time_is_mentioned(adaptfs):
    said = [adaptfs("trace", "mine", "-", input=f"{time},op,offset,size\n7,R,0,512\n").stderr
            for time in ("time", "time_us")]
    assert "taken to be in seconds" in said[0] and said[1] == ""


def test_names_from_a_trace_stay_text(adaptfs, tmp_path):
    (tmp_path / "trace").write_bytes(b"fio version 3 iolog\n0 /a\x1b[2J\xff read 0 512\n0 /b read 0 512\n")
    assert "/a\\x1b[2J\\xff" in adaptfs("trace", "mine", tmp_path / "trace").stdout
    pair, = json.loads(adaptfs("trace", "mine", "--json", tmp_path / "trace").stdout)["strongest"]
    assert {pair[end]["volume"] for end in "ab"} == {"/a\\x1b[2J\\xff", "/b"}
