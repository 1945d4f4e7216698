"""The STATCOM."""
