import pytest

from hdt_pp import InputError, design
from hdt_pp.design.presets import PRESETS


def test_a_preset_takes_overrides():
    assert design.preset("martins2014", turns=20).transformer.turns == 20


def test_no_two_devices_share_a_preset_name():
    names = [name for presets in PRESETS.values() for name in presets]
    assert len(names) == len(set(names))


@pytest.mark.parametrize(
    ("name", "overrides", "hint"), [("martins", {}, "martins2014"), ("martins2014", {"turn": 3}, "turns")]
)
def test_a_near_miss_gets_a_suggestion(name, overrides, hint):
    with pytest.raises(InputError, match=f"Did you mean '{hint}'"):
        design.preset(name, **overrides)


def test_every_public_name_loads_and_is_documented():
    for module in (design, design.hdt, design.dvr, design.statcom, design.dpfc):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
    assert not hasattr(design, "design_upfc")
