"""Text and plots put together as pages, and the files that a study leaves."""
