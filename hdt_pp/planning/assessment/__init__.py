"""What one solved year means to a planner: limits, voltage quality, ageing and cost."""
