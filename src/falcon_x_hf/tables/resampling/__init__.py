"""Puts the rows of a table on regular steps, also where a step has several rows or none."""
