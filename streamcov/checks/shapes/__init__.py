"""The three shapes of a check, in `check`, and what each shape reads."""
