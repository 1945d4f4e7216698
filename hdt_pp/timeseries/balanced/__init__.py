"""The engine for balanced time series.

`feed` turns profiles into the solver's inputs, `taps` and `stepping` carry the state from step to step,
`observe` tallies each solved block, and `columns` derives the recorded results.
"""
