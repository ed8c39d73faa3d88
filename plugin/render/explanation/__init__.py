"""An explanation and its rule as text, as files and as a page."""
