"""What `compare` sets beside Sparecast's own methods, and the tests that it ranks them by. None of it ships."""
