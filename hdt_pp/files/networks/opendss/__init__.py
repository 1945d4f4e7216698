"""OpenDSS circuits. OpenDSS itself builds and solves them; this package needs the opendss extra."""
