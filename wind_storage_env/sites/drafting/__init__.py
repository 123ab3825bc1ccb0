"""Draft a site file from data files, marking each assumption and open question."""
