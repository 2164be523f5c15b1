import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from densecell.api.describe import EXAMPLES
from tests.support.documents import NetworkApi
from tests.support.processes import Server

FILE = Path(__file__).parents[2] / "openapi" / "openapi.json"
SCHEMATHESIS_SETTINGS = """
parameters = { "path.network" = "campus", "path.cell" = "lobby" }
checks.negative_data_rejection.expected-statuses = ["4xx"]
"""


def test_the_committed_file_is_what_the_service_serves(server):
    served = server.http.get("/openapi.json").json()
    assert served == json.loads(FILE.read_text()) | {"servers": [{"url": "."}]}, "run `make openapi`"


@pytest.mark.parametrize("model", EXAMPLES)
def test_each_example_is_a_valid_document(model):
    assert model.model_validate(EXAMPLES[model]).model_fields_set == EXAMPLES[model].keys()


def test_the_docs_page_loads_only_from_the_service(server):
    links = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("./") and server.http.get(link).status_code == 200 for link in links)


@pytest.mark.slow
def test_generated_requests_get_only_the_documented_replies(tmp_path):
    """Deleting is fuzzed last, so that the other routes meet a network with a cell and a plan."""
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    checks += ",negative_data_rejection,unsupported_method"
    (tmp_path / "schemathesis.toml").write_text(SCHEMATHESIS_SETTINGS)
    with Server(tmp_path, "--cell-requests-per-s", "10000") as server:
        example = next(example for example in EXAMPLES.values() if "format_version" in example)
        NetworkApi(server.http, "campus").load(example)
        command = [Path(sys.executable).with_name("schemathesis"), "run", FILE, "--url", server.url, "--checks", checks]
        command += ["--header", f"Authorization: Bearer {server.token}", "--phases", "examples,coverage,fuzzing"]
        command += ["--max-examples", "8", "--seed", "1", "--suppress-health-check", "all", "--no-color"]
        for methods in (["--exclude-method", "DELETE"], ["--include-method", "DELETE"]):
            run = subprocess.run([*command, *methods], cwd=tmp_path, capture_output=True, text=True, timeout=280)
            assert run.returncode == 0, run.stdout[-6000:]
    assert '"ERROR"' not in server.log.read_text()
