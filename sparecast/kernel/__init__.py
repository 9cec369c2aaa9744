"""The cheap side of the default method in C. `c/` is the kernel itself, and `extension/` binds it to Python."""
