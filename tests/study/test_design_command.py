import inspect
import re

import pytest
from typer.testing import CliRunner

from hdt_pp import InputError, design
from hdt_pp.design.presets import DESIGNERS, PRESETS
from hdt_pp.study.design_command import app

LINE = ["dpfc", "--sn-va", "300M", "--vn-v", "220k", "--modules-per-phase", "1500", "--x-line-ohm", "30"]
PLOTS = {
    "hdt": "CAPF",
    "dvr": "Inductance",
    "statcom": "Inner current loop gain",
    "dpfc": "Transformer weight",
}


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False).output


@pytest.mark.parametrize("device", DESIGNERS)
def test_a_preset_is_printed_with_its_margins_and_plotted(device, tmp_path):
    printed = run(device, "--preset", next(iter(PRESETS[device])), "--out", tmp_path)
    assert re.search(r"(?i)pole radius.* 0\.\d+", printed)
    page = (tmp_path / f"{device}-design.html").read_text(encoding="utf-8")
    assert "<script src" not in page
    assert PLOTS[device] in " ".join(re.findall(r'"title":{"text":"(.*?)"', page))


def test_options_reach_the_design_function_with_their_prefixes():
    expected = design.design_dpfc(300e6, 220e3, 1500, 30.0, l1_h=600e-6, damping="parallel")
    assert run(*LINE, "--l1-h", "600u", "--damping", "parallel").strip() == str(expected).strip()


def test_an_option_overrides_the_preset():
    assert re.search(r"Secondary turns +20\n", run("dpfc", "--preset", "martins2014", "--turns", "20"))


@pytest.mark.parametrize(("device", "designer"), DESIGNERS.items())
def test_every_argument_has_help(device, designer):
    described = set(re.findall(r"^ {4}(\w+): ", inspect.getdoc(designer), flags=re.MULTILINE))
    assert set(inspect.signature(designer).parameters) - described == set()
    assert "--preset" in re.sub(r"\x1b\[[\d;]*m", "", run(device, "--help"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (LINE[:3], "Give --vn-v, --modules-per-phase, --x-line-ohm, or --preset"),
        ([*LINE, "--turns", "2.5"], "--turns is '2.5'. Give a whole number"),
        ([*LINE, "--f-hz", "50Hz"], "--f-hz is '50Hz', which is no number"),
        ([*LINE, "--f-hz", "nan"], "--f-hz is 'nan', which is no number"),
        ([*LINE, "--f-hz", ""], "--f-hz is '', which is no number"),
        (["dpfc", "--preset", "martins"], "Did you mean 'martins2014'"),
        ([*LINE, "--v-dc-v", "100"], "No DC voltage fits"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(*arguments)


def test_earlier_plots_are_replaced_only_on_request(tmp_path):
    page = tmp_path / "dpfc-design.html"
    page.write_text("earlier")
    with pytest.raises(InputError, match="--overwrite"):
        run(*LINE, "--out", tmp_path)
    assert page.read_text() == "earlier"
    with pytest.raises(InputError, match="Cannot write"):
        run(*LINE, "--out", page)
    run(*LINE, "--out", tmp_path, "--overwrite")
    assert page.stat().st_size > 1e6
