"""Bytes, files and frames to a table of named columns."""
