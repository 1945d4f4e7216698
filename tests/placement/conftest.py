import warnings

import pytest

import hdt_pp as hp


@pytest.fixture(autouse=True)
def _without_the_plans_notes():
    """Nearly every plan warns of something. The tests read `plan.notes` instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hp.HdtWarning)
        yield
