"""One module for each file format, with its reading and its writing. registry.py lists them."""
