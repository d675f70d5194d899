"""Shows an episode. Only `picture`, `panel` and an open `screen` load matplotlib."""
