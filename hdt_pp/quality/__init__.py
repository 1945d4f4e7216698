"""The power-quality standards' meters and curves, on plain arrays."""
