"""Saving and pushing: a checkpoint's code and its card."""
