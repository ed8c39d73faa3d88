"""A review of past incidents, as text, JSON and a page."""
