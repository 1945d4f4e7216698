"""What a three-phase time series records."""
