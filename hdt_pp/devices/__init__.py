"""The device tables, their create functions and their steady-state equations."""

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.devices.dpfc import table as dpfc
from hdt_pp.devices.dvr import table as dvr
from hdt_pp.devices.hdt import table as hdt
from hdt_pp.devices.rows import read_rows
from hdt_pp.devices.statcom import table as statcom

# In the order of the kinds in `record.py`.
DEVICE_TABLES = {module.TABLE.name: module.TABLE for module in (hdt, dvr, statcom, dpfc)}
NAMEPLATES = {module.TABLE.name: module.nameplates for module in (hdt, dvr, statcom, dpfc)}


def read_devices(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Checked copies of the net's device tables that have rows, with the present indices of the hosts."""
    return {name: read_rows(net, table) for name, table in DEVICE_TABLES.items() if len(net.get(name, ()))}
