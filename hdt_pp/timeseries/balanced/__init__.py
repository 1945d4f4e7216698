"""What a balanced time series records."""
