"""From the parts' value functions to a schedule for the whole network that EPANET confirms."""
