"""AALF."""
