import os

import pytest

from tests.console.browser import Console, chromium, find_chromium


@pytest.fixture(scope="module")  # no wider: while Playwright runs, other tests could not start an event loop
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the console's tests need chromium or Chrome on PATH")
    with chromium() as running:
        yield running


@pytest.fixture
def console(browser, server, network):
    """A tab that has not opened the console yet. A test that provokes errors names them in `expected_errors`.

    It asks for `network` so that it closes first: a tab that still polls a deleted network logs a 404.
    """
    tab = Console(browser, server.url, server.token)
    yield tab
    tab.close()
    assert [error for error in tab.errors if not any(text in error for text in tab.expected_errors)] == []
    assert [url for url in tab.requests if not url.startswith(f"{tab.url}/") or tab.token in url] == []
