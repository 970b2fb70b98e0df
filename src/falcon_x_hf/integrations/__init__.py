"""Adapters to other forecasting libraries, each behind an extra."""
