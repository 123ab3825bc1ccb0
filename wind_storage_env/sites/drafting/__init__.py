"""From a look at some data files to a first site file, which says what it has no grounds for."""
