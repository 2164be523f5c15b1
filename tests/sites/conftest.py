import logging

import pytest

from densecell_emulator.sites import read_layout


@pytest.fixture(autouse=True)
def _every_message_is_captured(caplog):
    caplog.set_level(logging.INFO, "densecell_emulator")


@pytest.fixture
def read(tmp_path):
    def read(content, macro=None, radius_m=None, part="", **options):
        path = tmp_path / "sites"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_layout(f"{path}{part}", macro, radius_m, **options)

    return read
