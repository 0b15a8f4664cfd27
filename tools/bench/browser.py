"""Headless Chromium, for the viewer's benchmark and its tests."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from selenium import webdriver

from onboard.products.folder import RunFolder
from onboard.viewer.guard import Guard
from onboard.viewer.overlay import Overlay
from onboard.viewer.server import Viewer

DRIVER = shutil.which("chromedriver")
_SWITCHES = (
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # as in a field
    "--window-size=1280,800",
)


def chromium() -> webdriver.Chrome:
    if DRIVER is None:
        raise OSError("there is no chromedriver: install Debian's chromium-driver")
    options = webdriver.ChromeOptions()
    for switch in (*_SWITCHES, *["--no-sandbox"] * (os.geteuid() == 0)):  # root cannot have one
        options.add_argument(switch)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


@contextmanager
def viewing(
    folder: RunFolder | None, token: str = "", port: int = 0, plan: Overlay | None = None
) -> Iterator[str]:
    """The address of a viewer on a thread."""
    with Viewer(folder, Guard("127.0.0.1", token), port, plan) as viewer:
        threading.Thread(target=viewer.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield viewer.url
        finally:
            viewer.shutdown()
