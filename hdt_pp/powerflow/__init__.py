"""The compiled load-flow solvers."""

from hdt_pp.powerflow.balanced.loadflow import Solution, solve_net, to_stock
from hdt_pp.powerflow.balanced.loadflow import run_load_flow as runpp

__all__ = ["Solution", "runpp", "solve_net", "to_stock"]
