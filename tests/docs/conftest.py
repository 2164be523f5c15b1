import shutil

import pytest

from tests.docs.pages import ROOT
from tests.docs.reader import Reader
from tests.support.processes import free_port


@pytest.fixture
def read(request, tmp_path):
    """Opens a page in a scratch copy of the files that the manual uses. With `served`, a controller runs "there"."""
    for folder in ("examples", "tests/files"):
        shutil.copytree(ROOT / folder, tmp_path / folder)

    def open_page(page, served=False, networks=()):
        url = f"http://127.0.0.1:{free_port()}"
        if served:
            server = request.getfixturevalue("server")
            url = server.url
            (tmp_path / "densecell-data").mkdir()
            (tmp_path / "densecell-data" / "operator-token").write_text(server.token)
            for name in networks:
                request.addfinalizer(lambda name=name: server.http.delete(f"/v1/networks/{name}"))
        reader = Reader(page, tmp_path, url)
        request.addfinalizer(reader.close)
        return reader

    return open_page
