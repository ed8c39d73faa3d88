"""From an observation and an interval to a back-tested rule."""
