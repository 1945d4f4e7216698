"""The hybrid distribution transformer at switching level, after Carreno (2024), chapters 2, 5 and 6."""
