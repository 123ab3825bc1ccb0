"""Open files of any supported format as tables with named columns."""
