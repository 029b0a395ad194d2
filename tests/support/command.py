"""Runs the `tomostream` command as a user does."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "streams"]


def tomostream(*words, cwd=None, stdin=b"", status=0):
    """The finished process, with its output as text."""
    done = subprocess.run([*COMMAND, *map(str, words)], cwd=cwd, input=stdin, capture_output=True, check=False)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def records(folder, stream):
    return [json.loads(line) for line in (folder / f"{stream}.jsonl").read_bytes().splitlines()]
