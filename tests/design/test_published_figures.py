import importlib

import pytest

from tests.design.reference import ENTRIES, REQUIRED

DEVICES = ("DPFC", "DVR", "STATCOM", "HDT")


def figures(device):
    return importlib.import_module(f"tests.design.figures_{device.lower()}").figures


@pytest.mark.parametrize("device", DEVICES)
def test_every_reproducible_figure_is_covered_and_comes_out(device):
    register = figures(device)
    required = {name for (owner, name), e in ENTRIES.items() if owner == device and e["status"] in REQUIRED}
    assert required - register.functions.keys() - register.not_applicable.keys() == set()
    wrong = {}
    for name in register.functions:
        entry, ours = ENTRIES[device, name], register.ours(name)
        if ours != pytest.approx(entry["recomputed"], rel=entry["rel_tol"], abs=0):
            wrong[name] = (ours, entry["recomputed"])
    assert wrong == {}
