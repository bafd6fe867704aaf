"""What the user's tables mean: prices, demand, measured levels, schedules and set-points."""
