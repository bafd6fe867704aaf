"""What those tables mean: prices, demand and measured levels through time."""
