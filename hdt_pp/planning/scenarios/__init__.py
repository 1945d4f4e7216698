"""Scenarios: how they edit a net, how they multiply into runs, and how runs are saved and resumed."""
