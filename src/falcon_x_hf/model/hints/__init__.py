"""Hints are what a small model is handed instead of having to learn it: periods, cycles and leaders.

Their constants are part of what saved weights compute, so changing one needs a new configuration field.
"""
