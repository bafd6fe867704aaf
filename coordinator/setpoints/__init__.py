"""Level triggers that change with the hour: read from the parts' policies, tuned, and proved."""
