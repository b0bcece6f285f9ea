"""The honest value, comparisons, the near-best region, the bootstrap and sensitivity to tuning."""
