"""Sparecast in other libraries' terms. Each module needs its library, which Sparecast does not install."""
