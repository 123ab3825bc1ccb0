"""What every room leans on: checks of values, compiling, and writing files whole."""
