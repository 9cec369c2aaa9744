"""A bundle as C sources for a microcontroller. It needs only the base install."""
