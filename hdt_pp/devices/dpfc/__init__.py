"""The distributed power flow controller."""
