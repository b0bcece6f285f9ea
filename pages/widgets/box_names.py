"""What the screen calls each key of an analysis or of a study's plan, for the boxes and for errors about them."""

BOX_NAMES = {
    "start": "Thresholds from",
    "stop": "to",
    "step": "in steps of",
    "window_max": "BCW windows up to",
    "window_step": "Step between windows",
    "header_row": "Row of column names",
    "horizon": "Horizon",
    "every": "Length of a period",
    "gap": "Missed periods before a patient has left",
    "truncate": "Truncate propensities at",
    "sizes": "Patients per data set",
}
