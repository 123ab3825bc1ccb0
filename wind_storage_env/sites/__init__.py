"""Recorded data: a site file's series, joined, checked and played as a driver."""
