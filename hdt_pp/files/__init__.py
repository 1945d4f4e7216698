"""Reading and writing files, with plain data in and out."""
