"""One module for each command of `gridsense`."""
