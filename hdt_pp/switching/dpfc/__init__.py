"""The DPFC at switching level: its modules, the third harmonic's path, and their control."""
