"""What `--redis-url` may say, and which servers it may name."""

from urllib.parse import quote

import pytest

from densecell.store.connecting.url import read_address
from densecell_client import InvalidInputError
from tests.faults.test_store_link import Connected
from tests.support.processes import RedisServer, eventually, free_port

AS_THEY_ARE = ["a+b", "+aGk/c+8==", "a#b", "a b", "[a]", "p@ss:w;rd", "12/3", "a?b", "100%", "a,b", "pässword"]
ESCAPED = ["%2B", "a&b=c", "a?b=c", "%"]


def test_a_sentinel_address_names_the_sentinels_the_service_and_both_passwords():
    address = read_address("redis+sentinel://ran:p%40ss@one,two:5000,[::1]:5001/cells/3?sentinel_password=other")
    assert [(one["host"], one["port"], one["password"]) for one in address.sentinels] == [
        ("one", 26379, "other"),
        ("two", 5000, "other"),
        ("::1", 5001, "other"),
    ]
    assert address.service == "cells"
    assert {"username": "ran", "password": "p@ss", "db": 3}.items() <= address.options.items()


@pytest.mark.parametrize("rest", ["one,two", "one,,two/cells", "one:80000/cells", "one/cells/x", "/cells"])
def test_a_bad_sentinel_address_shows_the_form_and_not_the_password(rest):
    with pytest.raises(InvalidInputError, match="HOST") as refusal:
        read_address(f"redis+sentinel://:hunter2@{rest}")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [*((text, text) for text in AS_THEY_ARE), *((quote(text, safe=""), text) for text in AS_THEY_ARE + ESCAPED)],
)
def test_a_secret_arrives_whole_from_every_part_of_an_address(written, meant):
    options = f"sentinel_username={written}&sentinel_password={written}&ssl_ca_certs={written}"
    address = read_address(f"rediss+sentinel://ran+1:{written}@one,two/cells+1/3?{options}")
    assert {"username": "ran+1", "password": meant, "db": 3}.items() <= address.options.items()
    assert address.service == "cells+1"
    assert address.sentinels == [
        {"host": host, "port": 26379, "username": meant, "password": meant, "ssl_ca_certs": meant}
        for host in ("one", "two")
    ]
    for url in (f"redis://:{written}@one:1/2", f"redis://one:1/2?password={written}"):
        assert read_address(url).options == {"password": meant, "host": "one", "port": 1, "db": 2}
    assert read_address(f"unix://:{written}@/run/a@1/s?db=2").options == {
        "password": meant,
        "path": "/run/a@1/s",
        "db": 2,
    }
    assert read_address(f"unix:///run/{written}").options == {"path": f"/run/{meant}"}


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://one/cells?sentinel_password=hunter2&more",
        "redis://:hunter2%ff@one",
        "redis://:hunter2?a=b@one",
        "redis://:hunter2@one/first",
        "redis://:hunter2@one,two",
    ],
)
def test_an_address_that_would_be_misread_is_refused_with_the_remedy(url):
    with pytest.raises(InvalidInputError, match="write % as %25") as refusal:
        read_address(url)
    assert "hunter2" not in str(refusal.value)


def test_a_cluster_is_refused_by_name_and_left_alone(tmp_path):
    with RedisServer(tmp_path, "--cluster-enabled", "yes", "--cluster-port", free_port()) as node:
        node.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        eventually(lambda: node.client.cluster("info")["cluster_state"] == "ok")
        for url in (node.url, f"{node.url}/1", node.url.replace("redis:", "redis+cluster:")):
            with pytest.raises(InvalidInputError, match="names a Redis Cluster"), Connected(url):
                pass
        assert node.client.dbsize() == 0
