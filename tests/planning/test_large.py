"""The shortcuts that only very large networks take give what the plain way gives."""

import numpy as np
import pytest

from densecell.documents.packed.report import pack_report, report_rows_db
from densecell.documents.packed.stacked import StackedReports
from densecell.planning import bands
from densecell.planning.joint import search
from densecell.solving import document
from densecell_client.messages import Report
from densecell_emulator import scenario
from tests.planning.networks import plan_of


@pytest.mark.parametrize("link_model", ["shannon", "nr"])
def test_bands_and_shared_numbers_change_nothing(monkeypatch, link_model):
    snapshot = scenario("dense", 12).model_dump()
    plain = plan_of(snapshot, solver="wadpa", link_model=link_model)
    monkeypatch.setattr(bands, "_VALUES_IN_A_BAND", 1)
    monkeypatch.setattr(document, "_MANY_POWERS", 1)
    large = plan_of(snapshot, solver="wadpa", link_model=link_model)
    assert large.model_dump_json(exclude={"solve_s"}) == plain.model_dump_json(exclude={"solve_s"})


@pytest.mark.parametrize("odd_db", [-70.0, -70.12345])
def test_reports_read_together_equal_those_read_one_by_one(odd_db):
    usual = {"gain_db": [-60, -61, -62], "self_interference_db": -100, "macro_gain_db": -110}
    changes = (
        {"neighbor_gain_db": {"b": odd_db, "c": [-80, -81.5, -82]}, "users": 3},
        {"background_dbm": [-90, -91, -92]},
        {"gain_db": -65, "neighbor_gain_db": {"a": -75}},
    )
    packed = [pack_report(Report(**usual | change)) for change in changes]
    neighbors, rows_db = zip(*(report_rows_db(each, 3) for each in packed), strict=True)
    stacked, expected_db = StackedReports(packed, 3), np.concatenate(rows_db)
    assert (stacked.neighbors, stacked.users) == (list(neighbors), [3, None, None])
    for spectra in (np.arange(15), np.array([14, 3, 4]), np.array([5, 0, 5])):
        np.testing.assert_array_equal(stacked.rows_db(spectra) + np.zeros(3), expected_db[spectra])


def test_renumbering_the_cells_gives_each_its_own_powers(monkeypatch):
    snapshot = scenario("dense", 40).model_dump()
    for index, each in enumerate(snapshot["cells"]):
        each["config"] |= {"downlink_shape": ("masked", "carrier")[index % 2], "blocked_subchannels": [index]}
    plain = plan_of(snapshot, solver="joint")
    monkeypatch.setattr(search, "_LINKS_IN_CACHE", 0)
    assert plan_of(snapshot, solver="joint").sum_rate_bps == pytest.approx(plain.sum_rate_bps, rel=0.01)
