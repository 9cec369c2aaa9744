"""Replays an exported bundle over data, and scores it. Every figure that Sparecast reports comes from here."""
