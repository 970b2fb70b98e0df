"""Forecasts for other programs and for people who write no Python: an endpoint, and a server with a page."""
