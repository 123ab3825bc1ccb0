"""Load a site's series from its own files or a built-in data set, and resample them."""
