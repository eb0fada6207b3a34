"""Fixtures for the tests that run the built program, which is $ADAPTFS."""

import os
import subprocess
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parent.parent
os.environ.setdefault("ADAPTFS", str(TOP / "build" / "tools" / "adaptfs"))


@pytest.fixture
def adaptfs():
    def call(*words, status=0, **options):
        done = subprocess.run([os.environ["ADAPTFS"], *map(str, words)], capture_output=True, text=True,
                              errors="replace", timeout=120, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done
    return call
