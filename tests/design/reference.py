"""The worked figures of the four papers, and the register of the functions that reproduce them.

Each entry of `reference_figures.json` names its paper and place in `source`. `published` is the printed
figure, `recomputed` the one that follows from `inputs` by a calculation independent of hdt_pp.
"""

import importlib
import json
from pathlib import Path
from types import SimpleNamespace

ENTRIES = {
    (entry["device"], entry["quantity"]): entry
    for entry in json.loads(Path(__file__).with_name("reference_figures.json").read_text())
}
REQUIRED = ("agrees", "misprint", "needs_assumption")
DEVICES = ("DPFC", "DVR", "STATCOM", "HDT")


def register(device):
    """The `Figures` of a device."""
    return importlib.import_module(f"tests.design.figures_{device.lower()}").figures


class Figures:
    """One device's reproductions: functions from an entry's inputs, as attributes, to our figure."""

    def __init__(self, device):
        self.device = device
        self.functions = {}
        self.not_applicable = {}
        self._computed = {}

    def __call__(self, *quantities):
        """Decorator that registers a function for the entries of these names."""

        def add(function):
            for quantity in quantities:
                assert (self.device, quantity) in ENTRIES, f"no such entry: {quantity}"
                assert quantity not in self.functions, f"registered twice: {quantity}"
                self.functions[quantity] = function
            return function

        return add

    def ours(self, quantity):
        if quantity not in self._computed:
            inputs = SimpleNamespace(**ENTRIES[self.device, quantity]["inputs"])
            self._computed[quantity] = float(self.functions[quantity](inputs))
        return self._computed[quantity]
