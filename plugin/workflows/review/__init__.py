"""Finding past alerts, and the result of reviewing them."""
