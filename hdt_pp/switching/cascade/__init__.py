"""What the two cascaded H-bridge converters, the DVR and the STATCOM, have in common."""
