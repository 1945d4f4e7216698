"""The dynamic voltage restorer at switching level, after Chen, Zhu and Cai (2014)."""
