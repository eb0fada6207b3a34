"""`adaptfs trace score`, and through it the trace readers, on files as people save them."""

import gzip
import json

import pytest

CHUNK = 65536
# Five small writes to one stripe, two whole ones to the same, a read, and a write across two stripes.
REQUESTS = [("Write", 4 * CHUNK, 4096)] * 5 + [("Write", 4 * CHUNK, 4 * CHUNK)] * 2 + [
    ("Read", 0, 512), ("Write", 40 * CHUNK - 512, 1024)]


def lines(form, head=""):
    return head + "".join(form(i, *request) + "\n" for i, request in enumerate(REQUESTS))


MSR = lines(lambda i, op, at, size: f"{128166372003061629 + i},hm,0,{op},{at},{size},120")
CSV = lines(lambda i, op, at, size: f"{i}.5,{op},{at},{size}", "time,op,offset,size\n")
FORMATS = {
    "MSR Cambridge": MSR,
    "CSV": CSV,
    "SPC": lines(lambda i, op, at, size: f"0,{at // 512},{size},{op[0]},0.00{i}"),
    "blkparse": lines(lambda i, op, at, size: f"  8,0 1 {i} 0.00{i} 77  D {op[0]}S {at // 512} + {size // 512} [x]"),
    "fio iolog 2": lines(lambda i, op, at, size: f"/f {op.lower()} {at} {size}", "fio version 2 iolog\n/f add\n"),
    "fio iolog 3": lines(lambda i, op, at, size: f"{i} /f {op.lower()} {at} {size}", "fio version 3 iolog\n"),
}
HDD_POINTS = {
    "raid6": 5 * 56 + 2 * 54 + 2 * 56,
    "raid10": 5 * 29 + 2 * 94 + 2 * 29,
    "paper": 4 * 56 + 99 + 29 + 2 * 94 + 65 + 2 * 56,
    "optimal": 5 * 56 + 2 * 54 + 2 * 56,
    "default": 5 * 29 + 2 * 94 + 65 + 2 * 29,
}
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "two gzip members": lambda text: gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16be, unmarked, gzip": lambda text: gzip.compress(text.encode("utf-16-be")),
    "utf-32": lambda text: text.encode("utf-32"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n\n")).encode(),
    "title": lambda text: ("Disk trace, März 2024\n\n" + text).encode("cp1252"),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def score(adaptfs, tmp_path):
    def call(content, *words, status=0):
        path = tmp_path / "trace"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        done = adaptfs("trace", "score", *words, path, status=status)
        return done.stderr if status else json.loads(done.stdout) if "--json" in words else done.stdout
    return call


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_scores_alike_however_saved(score, name, saved):
    result = score(SAVED[saved](FORMATS[name]), "--json", "--kind", "HDD")
    assert (result["format"], result["requests"], result["points"]) == (name, len(REQUESTS), HDD_POINTS)
    assert result["paper"] == {"splits": 1, "merges": 1}


@pytest.mark.parametrize("change", [
    lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    lambda text: text.replace(",", "\t"),
    lambda text: text.replace("hm", "HM", 2).replace("\n", "\n# a comment, 1, 2, 3\n"),
    lambda text: text.replace(",", " , ").replace("\n", ",,\n,,,,\n"),
    lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    lambda text: text.replace("262144", '"262,144"').replace("4096", "4096.0"),
    lambda text: text + text.splitlines()[0].replace("Write", "trim") + "\n",
])
@pytest.mark.parametrize("text", [MSR, CSV], ids=["msr", "csv"])
def test_tables_as_spreadsheets_save_them(score, text, change):
    assert score(change(text), "--json")["points"] == HDD_POINTS


def test_blkparse_out_of_order_with_its_summary(score):
    text = "".join(reversed(FORMATS["blkparse"].splitlines(True))) + "CPU1 (8,0):\n Reads Queued:  0,  0KiB\n"
    assert score(text, "--json")["points"] == HDD_POINTS


def test_a_pipe_longer_than_any_buffer(adaptfs):
    done = adaptfs("trace", "score", "--kind", "ssd", "--json", "-", input=MSR * 3000)
    assert json.loads(done.stdout)["points"]["raid6"] == 3000 * (7 * 30 + 2 * 21)


def test_wide_text_longer_than_any_buffer(score):
    assert score((MSR * 3000).replace("hm", "h😀").encode("utf-16"), "--json")["requests"] == 3000 * len(REQUESTS)


def test_space_at_the_peak_and_once_cold(score):
    result = score(f"op,offset,size\nw,{5 * CHUNK},{2 * CHUNK}\nw,{16 * CHUNK},{4 * CHUNK}\n", "--json")
    assert result["peak_bytes"] == {"raid6": 10 * CHUNK, "raid10": 18 * CHUNK,
                                    "paper": 10 * CHUNK, "default": 12 * CHUNK}
    assert result["cold_bytes"]["default"] == 10 * CHUNK
    assert result["default"] == {"splits": 0, "merges": 0, "cold_merges": 1, "cold_merge_points": 65}


def test_prefilled_stripes_start_as_raid6(score):
    assert score(MSR, "--json", "--prefilled")["default"]["splits"] == 1


def test_the_table_for_people(score):
    rows = [" ".join(line.split()) for line in score(MSR).splitlines()]
    assert "RAID 6 500 50.0 ms 100% 768 KiB 768 KiB" in rows
    assert "adaptfs 456 45.6 ms 91% 768 KiB 768 KiB" in rows
    assert "Nothing is written" in score("op,offset,size\nr,0,1\n")


@pytest.mark.parametrize("content, words", [
    (MSR + "1,hm,0,Write,1.82083E+11,512,0\n", ["line 10", "1.82083E+11", "rounded"]),
    ("1.28166E+17,hm,0,Write,0,512,0\n", ["line 1:", "time", "rounded"]),
    (MSR + "#VALUE!,hm,0,Write,0,512,0\n", ["line 10", "not a number"]),
    (MSR[:-12], ["line 9", "cut short"]),
    (CSV[:-2], ["line 10", "cut short"]),
    (FORMATS["fio iolog 2"][:-2], ["line 11", "cut short"]),
    (FORMATS["blkparse"][:-6], ["line 9", "cut short"]),
    (MSR.encode("utf-16")[:-1], ["line 9", "cut short"]),
    (gzip.compress(MSR.encode())[:-12], ["gzip", "cut short"]),
    (gzip.compress(MSR.encode())[:-8] + bytes(8), ["gzip", "damaged"]),
    (MSR.replace("Write", "Wrote", 1), ["line 1:", "known format"]),
    ((CSV + "9,erase,0,1\n").replace("\n", "\r\n"), ["line 11", "'erase'"]),
    (CSV + "9,w,-512,1\n", ["line 11", "negative"]),
    (CSV + f"9,w,0,{2**30 + 1}\n", ["line 11", "1 GiB"]),
    (CSV + f"9,w,{2**52},1\n", ["line 11", "4 PiB"]),
    (CSV + "9" * 200000, ["line 11", "8192 bytes"]),
    ("time,op,offset\n1,r,0\n", ["line 1:", "no column for the size"]),
    ("fio version 4 iolog\n", ["version 4"]),
    ("time,op,offset,size\n", ["no reads or writes"]),
    ("", ["empty"]),
    ("words\n" * 500, ["known format"]),
    (bytes(100), ["binary"]),
    (b"PK\3\4" + bytes(100), ["workbook"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_errors_name_the_line_and_the_cause(score, content, words):
    message = score(content, status=1)
    assert all(word in message for word in words), message


def test_bad_arguments(adaptfs, tmp_path):
    assert "No such file" in adaptfs("trace", "score", tmp_path / "none", status=1).stderr
    assert "Is a directory" in adaptfs("trace", "score", tmp_path, status=1).stderr
    assert "ssd or hdd" in adaptfs("trace", "score", "--kind", "tape", "-", status=2).stderr
