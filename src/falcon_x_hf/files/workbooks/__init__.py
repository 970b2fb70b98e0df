"""Workbooks of each format as cells."""
