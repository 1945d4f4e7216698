"""Faults in the stock tables are named, where pandapower would crash, diverge or say nothing."""

import numpy as np
import pandas as pd
import pytest

import hdt_pp as hp
from tests.nets import feeder


def test_a_load_at_a_dropped_bus_does_not_vanish():
    net = feeder()
    net.bus, net.line = net.bus.drop(6), net.line.drop(3)
    with pytest.raises(hp.InputError, match=r"load 3, column 'bus': net\.bus has no index 6"):
        hp.runpp(net)


@pytest.mark.parametrize(
    ("table", "column"), [("load", "const_z_p_percent"), ("trafo", "shift_degree"), ("trafo", "parallel")]
)
def test_a_gap_is_named(table, column):
    net = feeder()
    net[table][column] = net[table][column].where(net[table].index != 1, np.nan)
    with pytest.raises(hp.InputError, match=f"{table} 1, column '{column}'"):
        hp.runpp(net)


@pytest.mark.parametrize(("column", "dtype"), [("in_service", object), ("bus", "Int64"), ("bus", float)])
def test_a_type_that_pandapower_cannot_read_is_named(column, dtype):
    net = feeder()
    net.load[column] = net.load[column].astype(dtype)
    with pytest.raises(hp.InputError, match=rf"net\.load, column '{column}', has the type"):
        hp.runpp(net)


def test_a_table_of_hosts_with_a_repeated_index_is_named():
    net = feeder()
    hp.create_hdt(net, 1)
    net.trafo = pd.concat([net.trafo, net.trafo.loc[[2]]])
    with pytest.raises(hp.InputError, match=r"net\.trafo has the index 2 twice"):
        hp.runpp(net)
