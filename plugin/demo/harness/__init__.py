"""Real servers on loopback, for the demo, the lab and the tests."""
