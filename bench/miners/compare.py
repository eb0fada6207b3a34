#!/usr/bin/env python3
"""Compares the miners on a trace, and shows the planner's gain against the bytes moved. Prints Markdown tables."""

import argparse
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20
CHUNK = 1 << 16
ALL_CORRELATIONS = 1 << 22
SUPPORT = 5
LAYOUT_SEEDS = range(1, 6)
SCALE_REQUESTS = 10_000_000


@dataclass
class Run:
    report: dict[str, Any]
    seconds: float
    peak_mib: float


@dataclass
class Bench:
    program: str
    trace: str

    def run(self, command: str, *words: object) -> Run:
        start = time.monotonic()
        line = [self.program, "trace", command, "--json", *map(str, words), self.trace]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as child:
            assert child.stdout
            output = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit("failed: " + " ".join(line))
        return Run(json.loads(output), time.monotonic() - start, usage.ru_maxrss / 1024)

    def miners(self) -> list[str]:
        """The program lists them when it is given a wrong name."""
        done = subprocess.run([self.program, "trace", "mine", "--miner", "", "-"], capture_output=True, text=True)
        return re.findall(r"^  (\S+)", done.stderr, re.MULTILINE)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def gain(plan: dict[str, Any]) -> str:
    return f"{1 - plan['rounds_after'] / plan['rounds_before']:.1%}"


def moved(plan: dict[str, Any]) -> str:
    return f"{plan['moved_bytes'] / MIB:.0f} MiB"


def compare_miners(bench: Bench) -> None:
    heading("miner", "k = 5", "k = 30", "planner gain", "moved", "time", "memory")
    variants = [[name] for name in bench.miners()]
    variants += [[name, "--floor", "1"] for name in ("block2vec", "block2vec-cbow", "probability-graph")]
    for words in variants:
        accuracies = [f"{bench.run('predict', '-k', k, '--miner', *words).report['accuracy']:.1%}" for k in (5, 30)]
        plan = bench.run("plan", "--miner", *words).report
        mining = bench.run("mine", "--miner", *words)
        row(f"`{' '.join(words)}`", *accuracies, gain(plan), moved(plan), f"{mining.seconds:.2f} s",
            f"{mining.peak_mib:.0f} MiB")


def mean_plan(plans: Iterable[dict[str, Any]]) -> dict[str, Any]:
    listed = list(plans)
    return {key: sum(plan[key] for plan in listed) / len(listed)
            for key in ("rounds_before", "rounds_after", "moved_bytes")}


def compare_plans(bench: Bench) -> None:
    heading("drives", "skew", "threshold", "rounds before", "after", "gain", "moved", "RAID 6: gain", "moved")
    for drives, skew in (6, 0), (14, 0), (14, 1):
        for threshold in 1, 5, 10:
            plans = [bench.run("plan", "--drives", drives, "--skew", skew, "--threshold", threshold,
                               "--seed", seed).report for seed in LAYOUT_SEEDS]
            loose, striped = mean_plan(plans), mean_plan(plan["striped"] for plan in plans)
            row(drives, skew, threshold, f"{loose['rounds_before']:,.0f}", f"{loose['rounds_after']:,.0f}",
                gain(loose), moved(loose), gain(striped), moved(striped))


def correlations(bench: Bench, *words: object) -> dict[frozenset[str], float]:
    listed = bench.run("mine", "--top", ALL_CORRELATIONS, *words).report["strongest"]
    return {frozenset((str(pair["a"]), str(pair["b"]))): pair["weight"] for pair in listed}


def compare_tables(bench: Bench) -> None:
    exact = correlations(bench, "--miner", "pairs", "--threshold", SUPPORT)
    if not exact:
        print(f"\nNo correlation has a support of {SUPPORT}.")
        return
    heading("entries in a tier", "held", f"held with a count of {SUPPORT} or more")
    for entries in 1 << 12, 1 << 14, 1 << 16:
        found = correlations(bench, "--table-entries", entries)
        shares = [sum(weight for pair, weight in exact.items() if found.get(pair, 0) >= least) / sum(exact.values())
                  for least in (1, SUPPORT)]
        row(f"{entries:,}", *(f"{share:.1%}" for share in shares))


def compare_at_scale(bench: Bench) -> None:
    """On a made-up trace: full transactions of reads, with Zipf popularity over a million chunks."""
    heading("miner", "time", "memory")
    draw = random.Random(1)
    with tempfile.NamedTemporaryFile("w") as trace:
        trace.writelines(f"{100 * i},h,0,Read,{int(2 ** (20 * draw.random())) * CHUNK},{CHUNK},0\n"
                         for i in range(SCALE_REQUESTS))
        trace.flush()
        for name in bench.miners():
            mining = Bench(bench.program, trace.name).run("mine", "--miner", name)
            row(f"`{name}`", f"{mining.seconds:.1f} s", f"{mining.peak_mib:.0f} MiB")


# A child's peak memory starts at this process's, so the table that makes this one large comes last.
TABLES: dict[str, Callable[[Bench], None]] = {
    "miners": compare_miners, "planner": compare_plans, "scale": compare_at_scale, "synopsis": compare_tables}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", help="a file in any format that adaptfs reads")
    parser.add_argument("--program", default=str(Path(__file__).resolve().parents[2] / "build/tools/adaptfs"))
    parser.add_argument("--table", action="append", choices=TABLES,
                        help="may be repeated (default: all but scale, which makes up ten million requests)")
    arguments = parser.parse_args()
    if not os.access(arguments.program, os.X_OK):
        parser.error(f"{arguments.program} is not there: build it, or give --program")
    for name, table in TABLES.items():
        if name in (arguments.table or TABLES.keys() - {"scale"}):
            table(Bench(arguments.program, arguments.trace))


if __name__ == "__main__":
    main()
