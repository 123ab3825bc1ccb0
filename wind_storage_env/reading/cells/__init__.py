"""Parse the contents of cells: numbers, timestamps and time zones."""
