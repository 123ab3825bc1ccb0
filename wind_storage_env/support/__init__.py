"""What every subpackage uses: checks of values, compiling, and writing files atomically."""
