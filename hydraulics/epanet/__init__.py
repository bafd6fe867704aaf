"""Everything that calls the EPANET toolkit: reading a network, and replaying a schedule."""
