"""Pages as Chromium builds them."""

import os
import shutil
import subprocess

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


def rendered(page, scratch, fragment=""):
    """The document once it has loaded and its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        assert not os.environ.get("CI"), "CI needs Chromium"
        pytest.skip("install Chromium to test the pages")
    command = [
        browser,
        *_FLAGS.split(),
        "--disable-sync",
        f"--user-data-dir={scratch}/profile",
        "--virtual-time-budget=5000",
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    return subprocess.run(
        [*command, "--dump-dom", page.as_uri() + fragment], capture_output=True, text=True, check=True, timeout=300
    ).stdout
