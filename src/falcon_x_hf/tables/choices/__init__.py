"""The choices that are made in reading a table. Each works on plain arrays, and ends in `rule.settle`."""
