"""Multiple allocation: the proof and the GA's operators, for the median and for fixed costs."""
