"""Fixtures for the tests that run the built program, which is $ADAPTFS."""

import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parent.parent
os.environ.setdefault("ADAPTFS", str(TOP / "build" / "tools" / "adaptfs"))
os.environ["ADAPTFS"] = os.path.abspath(os.environ["ADAPTFS"])
sys.path.insert(0, str(TOP / "tests" / "rig"))
pytest.register_assert_rewrite("pools")
signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a run which is told to stop still unmounts

import pools  # noqa: E402 (it needs the path above)


@pytest.fixture(autouse=True)
def no_sanitizer_reports(tmp_path_factory, monkeypatch):
    """A daemon has no terminal and no one sees its exit status, so reports go to files."""
    folder = tmp_path_factory.mktemp("sanitizers")
    for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
        monkeypatch.setenv(name, f"{os.environ.get(name, '')}:log_path={folder}/report")
    yield
    reports = "\n".join(path.read_text(errors="replace") for path in folder.iterdir())
    if reports:
        pytest.fail(reports, pytrace=False)


@pytest.fixture
def adaptfs():
    return pools.adaptfs


@pytest.fixture
def make_pool(no_sanitizer_reports):
    """Takes what pools.Pool does, mkfs's words, mount options, and how far to go: drives, formatted or mounted."""
    with ExitStack() as cleanups:
        def make(*arguments, mkfs=(), options="", stage="mounted", **keywords):
            made = pools.Pool(*arguments, **keywords)
            cleanups.callback(made.close)
            made.options = options
            if stage != "drives":
                made.mkfs(*mkfs)
            if stage == "mounted":
                made.mount()
            return made
        yield make


@pytest.fixture
def pool(make_pool):
    return make_pool()
