"""A root folder to install into, and what the tests do with one."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
SYSTEM_PYTHON = "/usr/bin/python3"
UNIT = "etc/systemd/system/onboard.service"

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="the installer needs root")


@contextmanager
def open_folder():
    """Pytest's own folders are closed to the service's user."""
    with tempfile.TemporaryDirectory(prefix="onboard 100% ") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def call(*command, status=0, **options):
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == status, done.stdout
    return done.stdout


def install(bundle, root, *options, status=0):
    return call(bundle / "deploy/install", "--root", root, *options, status=status)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
