"""The small service of which each stack runs several. Its configuration says what each route does."""
