"""The rest of the network and its sources, as a switching run sees them."""
