"""A real Chromium on the console, with a record of everything that the page asks for or complains about."""

import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000
_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
# Chromium drops what is in flight when the machine gains or loses an interface, as it does while containers start.
_NETWORK_CHANGED = "ERR_NETWORK_CHANGED"
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

expect.set_options(timeout=PATIENCE_MS)


def find_chromium():
    return next(filter(None, map(shutil.which, _NAMES)), None)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)


class Console:
    """One tab. `errors` has the browser's errors, and `requests` every URL that it asked for."""

    def __init__(self, browser, url, token, width=1440, height=900):
        self.url, self.token, self.errors, self.requests = url, token, [], []
        self.expected_errors, self._dropped = [], False
        self.page = browser.new_context(viewport={"width": width, "height": height}).new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("console", self._complained)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def __call__(self, selector):
        return self.page.locator(selector)

    def open(self, network=None):
        """By the link that `densecell demo --keep` prints."""
        return self.visit(f"#token={self.token}" + (f"&network={network}" if network else ""))

    def visit(self, fragment):
        self.page.goto(f"{self.url}/{fragment}")
        while self._dropped:
            self._dropped = False
            self.page.reload()
        return self

    def _complained(self, message):
        if _NETWORK_CHANGED in message.text:
            self._dropped = True
        elif message.type == "error":
            self.errors.append(message.text)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, name):
        return self(f"#what-if [name={name}]")

    def painted(self):
        """Returns once what has changed so far is on the screen."""
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")

    def polls(self, count=1):
        """Returns once the page has taken in that many more status replies."""
        for _ in range(count + 1):
            self.page.wait_for_event("request", lambda request: request.url.endswith("/status"))

    def point(self, panel, across, down):
        """The position at these fractions of a panel's canvas."""
        box = self(f"{panel} canvas").bounding_box()
        return {"x": box["width"] * across, "y": box["height"] * down}

    def drawing(self, panel):
        self.painted()
        return self(f"{panel} canvas").evaluate("(canvas) => canvas.toDataURL()")

    def close(self):
        self.page.context.close()
