"""`ptn review` in a process of its own, and a Chromium page on it."""

import contextlib
import shutil
import subprocess
import sys
from collections.abc import Iterator

from playwright.sync_api import Page, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextlib.contextmanager
def page_at(address: str) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        yield page
        browser.close()


@contextlib.contextmanager
def reviewing(*flags: str) -> Iterator[Page]:
    command = [sys.executable, "-m", "ptn_jax.launch.review", "--nobrowser", "--port=0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with page_at(server.stdout.readline().strip()) as page:
                yield page
        finally:
            server.kill()
