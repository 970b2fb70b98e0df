"""Scoring a forecast that was made earlier against what then happened."""
