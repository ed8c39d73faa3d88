"""Values, times and counts as people read them."""
