"""From an observation and an interval to ranked suspects."""
