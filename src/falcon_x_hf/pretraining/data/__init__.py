"""The data for pre-training: a real corpus, generators of synthetic series, and their `mixture`."""
