"""What a cohort's output folder holds, and when it is replaced or read back."""
