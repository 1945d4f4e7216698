"""The hybrid distribution transformer."""
