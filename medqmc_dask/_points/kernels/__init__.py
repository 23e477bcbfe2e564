"""The compiled loops that draw and move points."""
