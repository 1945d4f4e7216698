"""The questions that a study file can ask.

Each module has a `prepare(study)` that checks its section, so that a slip is refused before anything runs,
and returns the jobs that answer it.
"""
