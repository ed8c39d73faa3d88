"""Annotations and series for Grafana."""
