"""The JSON allow-list, which keeps a network file to data.

pandapower's JSON names a module and a class for each object, and its loader imports whatever is named.
So a file is first parsed as plain JSON, and passed on only if all it names is on the lists below.
"""

import json
import re
import sys
from typing import Any

from pandapower.io_utils import JSONSerializableClass

from hdt_pp.errors import InputError

# These play no part in a load flow, and an output writer would write files where the network file says.
UNUSED_TABLES = ("output_writer", "protection")

_TABLES = re.compile(
    r"pandas(\.core\.(frame|series))?:(DataFrame|Series)|pandapower\.auxiliary:pandapowerNet"
)
_PLAIN_VALUES = re.compile(
    r"builtins:(tuple|set|frozenset|complex)|numpy:(array|bool_?|u?int(8|16|32|64|c)|float(16|32|64))"
    r"|pandas:(Range|Int64|UInt64|Float64|Datetime)?Index|shapely:(Point|LineString|Polygon)"
    r"|geopandas\.geodataframe:GeoDataFrame|networkx:MultiGraph"
)
# Further keys of an object become arguments of pandas' and numpy's constructors.
_KEYS = {"_module", "_class", "_object", "dtype", "orient", "typ", "crs", "columns", "is_multiindex"}
_KEYS |= {"is_multicolumn", "index_name", "index_names", "column_name", "column_names"}


def _is_stock_control(module: str, name: str) -> bool:
    """Whether this is a controller, data source or characteristic that pandapower has already imported."""
    if not module.startswith(("pandapower.control.", "pandapower.timeseries.data_sources.")):
        return False
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    return isinstance(found, type) and issubclass(found, JSONSerializableClass)


def require_allowed(content: Any, source: str) -> None:
    """Raise an `InputError` if parsed JSON, at any depth, holds more than tables and stock controllers."""

    def refuse(what: str) -> InputError:
        return InputError(
            f"{source} holds {what}. A study loads only tables and pandapower's own controllers, so that it "
            "runs no code. Remove that from the network, or use hdt_pp from Python."
        )

    pending = [content]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending.extend(part for part in item if isinstance(part, list | dict))
        if not isinstance(item, dict):
            continue
        # pandas parses the tables, and might read a key with such characters as another one.
        if any(re.search("[\x00\ud800-\udfff]", key) for key in item):
            raise refuse("a key that is not valid text")
        pending.extend(item.values())
        if "_module" not in item or "_class" not in item:
            continue
        module, name = str(item["_module"]), str(item["_class"])
        holds_json = _TABLES.fullmatch(f"{module}:{name}") or _is_stock_control(module, name)
        if not holds_json and not _PLAIN_VALUES.fullmatch(f"{module}:{name}"):
            raise refuse(f"an object of the type {f'{module}.{name}'[:100]!r}")
        if item.keys() - _KEYS or item.get("orient", "split") not in ("split", "columns", "index"):
            raise refuse(f"a {name} with settings that pandapower does not write")
        if holds_json and isinstance(item.get("_object"), str):
            try:
                pending.append(json.loads(item["_object"]))
            except ValueError:
                raise refuse(f"a {name} whose content is not in the file itself") from None
