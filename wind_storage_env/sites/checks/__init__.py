"""Data-quality checks on a site's series."""
