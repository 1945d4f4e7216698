import pytest

from tests.design import published_page
from tests.design.reference import DEVICES, ENTRIES, REQUIRED, register


@pytest.mark.parametrize("device", DEVICES)
def test_every_reproducible_figure_is_covered_and_comes_out(device):
    figures = register(device)
    required = {name for (owner, name), e in ENTRIES.items() if owner == device and e["status"] in REQUIRED}
    assert required - figures.functions.keys() - figures.not_applicable.keys() == set()
    wrong = {}
    for name in figures.functions:
        entry, ours = ENTRIES[device, name], figures.ours(name)
        if ours != pytest.approx(entry["recomputed"], rel=entry["rel_tol"], abs=0):
            wrong[name] = (ours, entry["recomputed"])
    assert wrong == {}


def test_the_page_shows_the_computed_figures():
    page = published_page.PAGE.read_text(encoding="utf-8")
    assert page == published_page.refreshed(page), "run: python -m tests.design.published_page"


@pytest.mark.parametrize("device", DEVICES)
def test_the_page_explains_every_difference_and_omission(device):
    remarks = published_page.remarks(published_page.PAGE.read_text(encoding="utf-8"), device)
    unexplained = [
        name
        for (owner, name), entry in ENTRIES.items()
        if owner == device
        and (entry["status"] != "agrees" or name not in register(device).functions)
        and not remarks[name]
    ]
    assert unexplained == []
