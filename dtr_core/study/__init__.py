"""Monte Carlo studies, the calibration of the honest value, and the experiments behind the lessons."""
