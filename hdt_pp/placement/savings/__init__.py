"""Placement by the redispatch that the modules save.

`units` and `network` read the generators and the DC grid, and `market` dispatches one step. `year` does so
for many and chooses those that stand for all, on which `search` finds the modules. `operation` makes their
dispatch hold in AC, `circuits` prices the conventional remedy, and `study` runs them in turn for `plan`.
"""
