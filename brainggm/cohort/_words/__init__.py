"""A cohort's findings in words."""
