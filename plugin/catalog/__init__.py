"""What each metric means, and what it is about."""
