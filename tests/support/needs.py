"""Tests that need something outside Python skip without it, except in CI, where they fail.

`pytest --quick` skips every test that asks for anything here, so no such test needs a mark of its own.
"""

import os
import shutil

import pytest

QUICK = False
"""Set by `--quick`."""


def skip_if_quick():
    if QUICK:
        pytest.skip("needs a broker, a browser, an outside tool or root")


def need(condition, reason):
    skip_if_quick()
    if condition:
        return
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    """The path of a program. Debian keeps daemons in sbin, which is not on every PATH."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    need(path, f"{name} is not installed")
    return path
