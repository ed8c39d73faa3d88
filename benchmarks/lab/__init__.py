"""A lab of real software: stacks on loopback, faults in seeded order, and recordings of both."""
