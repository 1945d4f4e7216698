"""Gives each attached device its record for the zero and the negative sequence."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hdt_pp.devices.hdt.dc_link import DC_PER_LINE_VOLT, DC_RIPPLE_PU
from hdt_pp.devices.record import HDT, STATCOM
from hdt_pp.devices.sequence_parts import UNBALANCE
from hdt_pp.grid.attach import Attached
from hdt_pp.grid.results import shunt_nodes
from hdt_pp.grid.sequences import NEGATIVE, ZERO, SequenceNetworks

_LEAST_RESPONSE = 0.02  # of the LV bus to a series voltage; keeps the gain finite on a stiffly held bus


def _set_negative_gains(records: np.ndarray, unbalance: np.ndarray, y_negative: sparse.csr_array) -> None:
    """Devices of one kind that balance the same bus move as one, STATCOMs in proportion to their ratings."""
    balancing = (records["kind"] == HDT) | (records["kind"] == STATCOM) & (
        unbalance["negative_compensation"] > 0
    )
    chosen = np.flatnonzero(balancing & records["in_service"])
    if not len(chosen):
        return
    own, each = records[chosen], np.arange(len(chosen))
    series, node = own["kind"] == HDT, shunt_nodes(own)
    # The negative sequence turns the other way through a transformer, so a move is scaled at the LV bus.
    y_host = unbalance["y_negative"][chosen]
    to_lv = np.where(own["shunt_is_far"], -y_host[:, 2] / np.where(series, y_host[:, 3], 1.0), -1.0)
    move = np.where(series, 1 / to_lv, own["i_shunt"])
    drawn = np.zeros((y_negative.shape[0], len(chosen)), complex)
    drawn[own["near"], each] += move * np.where(series, y_host[:, 0], 1.0)
    drawn[own["far"], each] += move * y_host[:, 2]
    effect = -splu(y_negative.tocsc()).solve(drawn)[node]
    response = (effect * ((node[:, None] == node) & (series[:, None] == series))).sum(axis=1)
    response = np.where(series & (np.abs(response) < _LEAST_RESPONSE), _LEAST_RESPONSE, response)
    unbalance["negative_gain"][chosen] = -move / response


def _set_dc_links(records: np.ndarray, unbalance: np.ndarray) -> None:
    """Carreno's eq. 4.3.8, solved for the omega * C * V^2 that gives the nameplate's ripple."""
    only_hdt = np.where(records["kind"] == HDT, 1.0, np.nan)
    depth = DC_RIPPLE_PU * np.sqrt(1 - DC_RIPPLE_PU**2 / 4)
    unbalance["link_mw"] = only_hdt * (records["sn_series"] + records["sn_shunt"]) / depth
    unbalance["v_dc"] = only_hdt * DC_PER_LINE_VOLT * 1e3 * unbalance["shunt_kv"]


def unbalance_records(
    sequences: SequenceNetworks, attached: Attached, y_negative: sparse.csr_array
) -> np.ndarray:
    grid, records = sequences.grid, attached.records
    unbalance = np.zeros(len(records), UNBALANCE)
    hosted = records["branch"] >= 0
    for field, sequence in (("y_zero", ZERO), ("y_negative", NEGATIVE)):
        y = sequences.branch_y[sequence, records["branch"][hosted]]
        unbalance[field][hosted] = np.where(attached.at_to_end[hosted, None], y[:, ::-1], y)
    for name, rows in grid.devices.items():
        position = attached.positions[name].to_numpy()
        for column in rows.columns.intersection(["negative_compensation", "zero_compensation"]):
            unbalance[column][position[position >= 0]] = rows[column].to_numpy()[position >= 0]
    unbalance["shunt_kv"] = grid.base_kv[shunt_nodes(records)]
    unbalance["earthed"] = sequences.earthed[records["near"]]
    _set_dc_links(records, unbalance)
    _set_negative_gains(records, unbalance, y_negative)
    return unbalance
