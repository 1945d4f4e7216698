"""A network by its path or name, for scripts and for study files."""

import math
import os
from numbers import Real
from pathlib import Path

from pandapower import pandapowerNet

from hdt_pp.errors import InputError
from hdt_pp.files.networks.reader import load_network


def read_network(source: str | os.PathLike[str], *, f_hz: float | None = None) -> pandapowerNet:
    """Read a network as data: nothing in the file is run.

    Parameters
    ----------
    source
        A file from pandapower's `to_json` or `to_excel`; a MATPOWER case (.m or .mat); a CGMES model (a .zip
        or a folder); or a name such as "pandapower:mv_oberrhein" or "simbench:1-LV-rural1--2-sw".
    f_hz
        The frequency of a MATPOWER case or a CGMES model. Default: 50.

    Returns
    -------
    pandapowerNet
        MATPOWER's buses keep the file's order. Each is named by its number, and its index is one less.

    Examples
    --------
    >>> len(read_network("pandapower:case9").bus)
    9
    """
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise InputError(f"read_network takes a path or a network's name, not {repr(source)[:60]}.")
    if f_hz is not None and (isinstance(f_hz, bool) or not isinstance(f_hz, Real) or not 0 < f_hz < math.inf):
        raise InputError(f"f_hz is {f_hz!r}. Give a number above 0, or None.")
    return load_network(os.path.expanduser(source), Path(), f_hz)
