"""Profile files as people save them.

A file becomes `cells`; `layout` finds the header and the columns; `numbers` and `times` parse them;
`timeline` makes even steps of the times; `reader` joins these stages and fills the gaps if asked to.
"""

from hdt_pp.files.profiles.reader import read_profiles

__all__ = ["read_profiles"]
