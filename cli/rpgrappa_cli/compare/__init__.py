"""Methods side by side on one scan: choose them, run them, report."""
