"""The console's files over HTTP, with no browser."""

import re

import httpx
import pytest


def test_the_page_and_all_that_it_loads_need_no_token_and_carry_the_policy(server):
    types = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml", "/": "text/html"}
    waiting, seen = ["/"], set()
    with httpx.Client(base_url=server.url) as anonymous:
        while waiting:
            seen.add(path := waiting.pop())
            response = anonymous.get(path)
            assert response.status_code == 200, path
            assert response.headers["content-type"].startswith(types[path.rpartition(".")[2]])
            policy = response.headers["content-security-policy"]
            assert "default-src 'none'" in policy
            assert not re.search(r"unsafe|\*|https?:", policy)
            named = {f"/console/{name}" for name in re.findall(r'"(?:console|\.)/([\w.-]+)"', response.text)}
            waiting += named - seen - set(waiting)
    assert {"/console/main.js", "/console/map.js", "/console/base.css"} < seen


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("path", ["/nothing", "/console", "/console/nothing.js", "/console/%2e%2e/logs.py"])
def test_an_unknown_path_is_the_apis_404(server, method, path):
    response = server.http.request(method, path)
    assert (response.status_code, response.headers["content-type"]) == (404, "application/problem+json")


@pytest.mark.parametrize("path", ["/", "/console/main.js"])
def test_a_wrong_method_is_the_apis_405(server, path):
    response = server.http.post(path)
    assert (response.status_code, response.headers["content-type"]) == (405, "application/problem+json")
    assert "GET" in response.headers["allow"]


def test_the_console_is_not_in_the_openapi_document(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    assert "/healthz" in paths
    assert [path for path in paths if path == "/" or path.startswith("/console")] == []
