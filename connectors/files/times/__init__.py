"""Times as files spell them."""
