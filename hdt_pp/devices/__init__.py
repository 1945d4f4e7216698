"""The kinds of device: their tables, their create functions and their steady-state laws."""

from hdt_pp.devices.registry import DEVICE_TABLES, KINDS, read_devices

__all__ = ["DEVICE_TABLES", "KINDS", "read_devices"]
