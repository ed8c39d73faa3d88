"""The service's background jobs, one in each module."""
