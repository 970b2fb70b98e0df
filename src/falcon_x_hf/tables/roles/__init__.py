"""Columns that look like measurements or categories, but have another role."""
