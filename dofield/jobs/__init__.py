"""Whole-file jobs: read a block, filter it, write it."""
