"""The dynamic voltage restorer."""
