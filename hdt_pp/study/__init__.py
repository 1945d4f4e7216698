"""Study files: a network, its devices and the questions about them, described as data."""
