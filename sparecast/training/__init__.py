"""Series to fitted models. Building their graph and writing the bundle is left to `sparecast.export`."""
