"""The baselines that `compare` runs against Sparecast's methods. None of them goes into a bundle."""
