"""Questions that take many solves: sweeps, sensitivity, plans and fits."""
