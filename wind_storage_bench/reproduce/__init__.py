"""The papers' figures and tables, each from one command."""
