"""Every hand-set number of the ranking. The weights are not among them: `make fit` writes weights.json."""

# What is normal

SIGMAS = 3.0
"""A point this many scales from its level crosses the threshold."""
HISTORY_POINTS = 360
"""The points of history that give a signal's scale and tell how rare a deviation is."""
LEVEL_POINTS = 30
"""The points just before a deviation, whose median is the level."""
FEW = 3
"""The fewest points that make a trend or a recovery, and the fewest peers that make a majority."""
DAYS_COMPARED = 7
"""Earlier days that are searched for the same deviation at the same hour."""
STEADY = 0.9
"""What holds for this share of history is a signal's normal state."""
USUAL_SHARE = 0.08
"""A deviation is half believed if this share of history went as far."""

# The least scale. Without a floor, a flat signal that twitches beats the real fault.

RELATIVE_FLOOR = 0.01
"""As a share of the level."""
FINE_FLOOR = 0.0005
"""The same for disks and success rates, which move by a small share of their level; also for error ratios."""
COUNT_FLOOR = 0.25
"""A whole number that moves by one has crossed, but only just."""
BUSY_FLOOR = 0.005
"""In cores, or as a share of a resource. A process that goes from one millicore to four is still idle."""
BYTES_FLOOR = 2.0**19
SECONDS_FLOOR = 0.0002

# Comparing two amounts

MINOR = 0.15
"""Less than this share of another amount is negligible beside it."""
COMPARABLE = 0.6
"""This share of another amount is about as much."""
HALF_SIZE = 0.5
"""A relative change of this much counts half as much as the largest."""
FLOOD = 3.0
"""Requests must grow by this factor to be a flood."""
EXHAUSTED = 0.9
"""A resource begins to run out at this share of its limit."""
SPREAD_SECONDS = 300.0
"""Latency and errors reach a caller within this time, so what is this much sooner or later counts half."""
STALE_SPANS = 3.0
"""What began this many times the incident's length before it, and then held still, counts half."""

# Priors: the log-odds that an SRE would give a term at its full value. The fit is shrunk towards them.

WEAK = 1.0
MODERATE = 2.5
STRONG = 5.0
DECISIVE = 10.0

CLEAR_PROBABILITY = 0.8
"""The first suspect is named as the cause from this probability on."""
