"""Early warnings and failure labels as text and JSON."""
