"""Where to cut a network, which side of each cut predicts pressure, and the parts that result."""
