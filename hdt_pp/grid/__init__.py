"""The only code that touches pandapower's internals: from a net to arrays, and from results to the net."""
