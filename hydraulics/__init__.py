"""Networks in SI units: reading, replaying and writing EPANET files; the stepper; enclosures."""
