"""The cascaded STATCOM at switching level, after Xia, Shi and Yang (2014)."""
