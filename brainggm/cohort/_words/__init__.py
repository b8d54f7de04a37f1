"""A cohort's findings in words. It takes tables and plain values, so results can call it."""
