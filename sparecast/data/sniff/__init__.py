"""All guessing. It gives a read plan, and `search` is the place to start."""
