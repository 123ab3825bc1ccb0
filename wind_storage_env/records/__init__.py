"""Recorded data: the built-in data sets and a site's own files, joined on one clock."""
