"""Sources of voltage blocks, and their history. A recording's `Windows` are such a source too."""
