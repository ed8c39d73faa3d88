"""An incident's analysis as a notification, as text and as a page."""
