"""The manual's commands and programs, run as written. excuses.py lists those that are not, and why."""

import json
import re

import httpx
import pytest

from densecell_client import Client
from tests.docs.pages import PAGES, read_page
from tests.docs.reader import steps_of
from tests.support.documents import NetworkApi, snapshot
from tests.support.processes import FIRST_START_S, eventually

SHOWN = {  # for each page that needs no controller, something that its commands print
    "README.md": r"WMMSE",
    "docs/research.md": r"equal power",
    "docs/sites.md": r"Placed 12 sites",
}
WITH_OWN_TEST = {"tutorial", "running", "agent", "api", "console", "emulator"}


def test_every_page_with_something_to_run_has_a_test():
    assert {page for page in PAGES if steps_of(page)} == {*SHOWN, *(f"docs/{name}.md" for name in WITH_OWN_TEST)}


@pytest.mark.slow
@pytest.mark.parametrize("page", SHOWN)
def test_a_page_that_needs_no_controller(read, page):
    assert re.search(SHOWN[page], read(page).follow_the_rest())


def test_a_failing_command_is_noticed_even_in_a_pipeline(read):
    terminal = read("README.md").terminal
    terminal.type("cat no-such-file | cat\necho went on")
    with pytest.raises(AssertionError, match="no-such-file"):
        terminal.wait()


def test_the_tutorial(read, tmp_path):
    reader = read("docs/tutorial.md")
    samples = [block.text for block in read_page("docs/tutorial.md").blocks if block.language == "text"]

    def assert_looks_like_the_next_sample(printed):
        def words(text):
            return re.findall(r"[A-Za-z_]{3,}", re.sub("phone|laptop|camera", "user", text))

        rest = iter(words(printed))
        assert [word for word in words(samples.pop(0)) if word not in rest] == [], printed

    def lobby_dbm():
        last = (tmp_path / "lobby.log").read_text().rpartition("lobby sends")[2]
        return max(map(float, re.findall(r"down (\S+) dBm", last)))

    def settled():
        status = network.status()
        assert status["plan"]
        assert (status["plan"]["cells"], status["unsettled_cells"], status["alerts"]) == (4, [], [])
        return status

    reader.follow("densecell serve", wait=False)
    first_terminal = reader.terminal
    eventually(lambda: "the planner is ready" in first_terminal.printed(), FIRST_START_S)
    reader.open_terminal()
    token = (tmp_path / "densecell-data" / "operator-token").read_text().strip()
    with httpx.Client(base_url=reader.url, headers={"authorization": f"Bearer {token}"}, timeout=60) as http:
        network = NetworkApi(http, "tutorial")
        reader.follow("densecell apply")
        reader.follow("densecell-agent")
        eventually(settled, 100)
        assert_looks_like_the_next_sample(reader.follow("densecell status"))
        assert_looks_like_the_next_sample(reader.follow("tail"))
        usual_dbm = lobby_dbm()
        assert reader.follow("operator-token").strip() == token
        assert "densecell" in http.get("/").text

        assert_looks_like_the_next_sample(reader.follow("--dry-run"))
        reader.follow("quieter.yaml")
        eventually(lambda: settled()["planned_headroom_db"] > 0 and lobby_dbm() < usual_dbm - 5, 60)
        reader.follow("tail")
        assert "macro_limit_dbm -100 -> -110" in reader.follow("densecell events")
        assert "macro_limit_dbm -110 -> -100" in reader.follow("densecell apply")
        eventually(lambda: settled() and abs(lobby_dbm() - usual_dbm) < 2, 60)

    reader.follow("kill")
    eventually(lambda: "lobby is off" in (tmp_path / "lobby.log").read_text().rpartition("lobby sends")[2])
    assert "Traceback" not in first_terminal.ctrl_c()
    assert not reader.steps


@pytest.mark.slow
def test_the_agents_page(read, server, tmp_path):
    reader, schedule = read("docs/agent.md", served=True, networks=["bench"]), tmp_path / "schedule.json"
    while len(reader.steps) > 1:
        reader.follow()
    reader.follow("densecell-agent", wait=False)
    eventually(lambda: schedule.exists() and json.loads(schedule.read_text())["users"] == ["phone", "laptop"] * 2, 60)
    plan = server.http.get("/v1/networks/bench/plans/latest/cells/lobby").json()
    eventually(lambda: json.loads(schedule.read_text())["downlink_dbm"] == plan["downlink_dbm"])
    reader.terminal.ctrl_c()
    assert not schedule.exists()


def test_the_apis_page(read, server, capsys):
    assert '"sum_rate_bps"' in read("docs/api.md", served=True, networks=["sandbox"]).follow_the_rest()
    assert "operator" in capsys.readouterr().out
    settings = server.http.get("/v1/networks/sandbox").json()
    assert (settings["macro_limit_dbm"], settings["macro_margin_db"]) == (-97, 1)


def test_the_apis_page_lists_every_method_of_the_client():
    methods = {name for name in dir(Client) if not name.startswith("_")}
    assert methods - set(read_page("docs/api.md").code_spans) == set()


@pytest.mark.slow
def test_the_consoles_page(read, server, tmp_path):
    reader = read("docs/console.md", served=True, networks=["tutorial"])
    NetworkApi(server.http, "tutorial").load(snapshot())
    assert '"macro_verdict"' in reader.follow_the_rest()
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_emulators_page(read, server, tmp_path):
    reader = read("docs/emulator.md", served=True, networks=["lab"])
    assert "Typical user" in reader.follow_the_rest()
    eventually(lambda: NetworkApi(server.http, "lab").status()["on_air_bps"], 60)
    reader.terminal.type("densecell scenario --world tiny.npz")
    assert "cell-000" in reader.terminal.wait()
