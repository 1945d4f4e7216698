"""The engine for three-phase time series.

`feed` turns profiles into the solver's inputs, `observe` tallies each solved block as `watching` plans it,
and `engine` steps through a span and derives the recorded columns.
"""
