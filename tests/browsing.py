"""A real `rpgt serve` and a real Chromium, for the tests of the page and for its benchmark."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
_SPARING = ["--disable-gpu"]
"""With no graphics card, Chromium would imitate one, at a great cost."""


@contextmanager
def served(folder, *arguments):
    """Gives the address that the command prints."""
    command = [sys.executable, "-m", "rpgt", "serve", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = (re.search(r"http://127\.0\.0\.1:\S+", line) for line in process.stdout)
            yield next(filter(None, lines))[0]
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_SPARING)
