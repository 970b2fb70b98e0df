"""Stamps, calendars and the grid under a table."""
