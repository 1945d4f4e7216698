"""For each kind of device, `build` puts a row of its table into a switching run."""
