"""The device tables, their create functions and their steady-state equations."""

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.devices import dpfc, dvr, hdt, statcom
from hdt_pp.devices.rows import read_rows

# In the order of the kinds in `record.py`.
DEVICE_TABLES = {module.TABLE.name: module.TABLE for module in (hdt, dvr, statcom, dpfc)}
NAMEPLATES = {module.TABLE.name: module.nameplates for module in (hdt, dvr, statcom, dpfc)}


def read_devices(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Checked copies of the net's device tables that have rows, with the present indices of the hosts."""
    return {name: read_rows(net, table) for name, table in DEVICE_TABLES.items() if len(net.get(name, ()))}
