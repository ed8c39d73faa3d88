"""The incidents, the peers and the fit behind `benchmarks.root_cause` and `benchmarks.fit`."""
