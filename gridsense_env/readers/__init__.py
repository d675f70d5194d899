"""Readers of the files that users bring: networks and time series."""
