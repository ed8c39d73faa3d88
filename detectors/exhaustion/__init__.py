"""How long until a resource reaches its limit. It needs no training: only the readings and the limit.

Values are signals by times, with NaN for a missing point, and rise towards their limits: negate what falls.
Times are Unix seconds and need not be evenly spaced. docs/early-warnings.md describes the method.
"""
