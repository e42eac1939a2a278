"""Gust stress tests: many flights from one file, resumable, on any number of workers."""
