"""The switched-circuit simulator. It works in SI units and knows nothing of pandapower."""
