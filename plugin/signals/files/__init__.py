"""What a server does for its series, done for a file's columns: rates, quantiles and PromQL."""
