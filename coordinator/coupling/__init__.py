"""Resources that all the parts share: the peak of power, and the total volume at the end."""
