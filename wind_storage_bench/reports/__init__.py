"""Results for a reader: words, plots, the HTML page, CSV and Markdown."""
