"""Assemble a site's checked series into one long episode."""
