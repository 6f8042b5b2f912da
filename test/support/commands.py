"""Run the command as a user does, and read what it wrote."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time

import numpy as np

from pl_consensus.cli.main import main
from support.data import read_csv

COMMAND = [sys.executable, "-m", "pl_consensus"]


def command(*arguments, code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stdout + done.stderr
    return done


def printed(*arguments, code=0):
    """All that a command prints. It runs in this process, which saves its imports."""
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        ended = main(list(map(str, arguments)))
    assert ended == code, said.getvalue()
    return said.getvalue()


def page(folder):
    """The report of a results folder, drawn now."""
    printed("report", folder)
    return (folder / "report.html").read_text(encoding="utf-8")


@contextlib.contextmanager
def started(*arguments, program=COMMAND, **environment):
    """A command in the background, which is ended afterwards if it still runs."""
    process = subprocess.Popen(
        [*program, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
    )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        finally:
            process.kill()
            process.stdout.close()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)


def logged_samples(folder):
    log = folder / "error.csv"
    rows = read_csv(log) if log.exists() else []
    return int(rows[-1]["samples"] or 0) if rows else 0


def estimates(folder):
    return {(row["kind"], row["sensors"]): row for row in read_csv(folder / "estimates.csv")}


def column(rows, name="estimate"):
    return np.array([float(row[name] or "nan") for row in rows.values()])


def assert_same_estimates(first, second, tolerance=1e-6):
    a, b = estimates(first), estimates(second)
    assert list(a) == list(b)
    for name in ("status", "samples"):
        assert [row[name] for row in a.values()] == [row[name] for row in b.values()]
    np.testing.assert_allclose(column(a), column(b), atol=tolerance, rtol=tolerance)
    np.testing.assert_allclose(column(a, "std_error"), column(b, "std_error"), rtol=1e-4)
