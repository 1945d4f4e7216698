"""Writes martins_line.json: `python make_martins_line.py [FOLDER]`.

Martins (2014) gives 220 kV, 300 MVA and, by implication, 29.62 ohm between two stiff buses. All else is
assumed: the split of that impedance, the length, the capacitance and the flow of about 200 MW.
"""

import math
import sys
from pathlib import Path

import pandapower as pp

KV, MVA, KM = 220.0, 300.0, 75.0
R_OHM, X_OHM = 2.873, 29.48


def martins_line() -> pp.pandapowerNet:
    net = pp.create_empty_network(name="Martins' line")
    for name, angle in (("Sending end", 7.0), ("Receiving end", 0.0)):
        pp.create_ext_grid(net, pp.create_bus(net, KV, name=name), vm_pu=1.0, va_degree=angle, name=name)
    rated_ka = MVA / (math.sqrt(3) * KV)
    pp.create_line_from_parameters(
        net, 0, 1, KM, R_OHM / KM, X_OHM / KM, 9.0, rated_ka, name="Line", type="ol"
    )
    return net


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    pp.to_json(martins_line(), str(folder / "martins_line.json"))
