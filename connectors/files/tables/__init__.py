"""Tables, in delimited text or in JSON."""
