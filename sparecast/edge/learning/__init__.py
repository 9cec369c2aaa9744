"""What a stream learns from its own errors: a correction of the forecast, and the width of its intervals."""
