"""PromQL, evaluated on a file's columns."""
