"""Tests that need something outside Python skip without it, except in CI, where they fail."""

import os
import shutil

import pytest


def need(condition, reason):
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
