"""Networks from files and from collections, read as data only."""
