"""One reader for each format. A reader fails on whatever it cannot account for."""
