"""Groups alerts into incidents, and keeps each incident up to date until it ends."""
