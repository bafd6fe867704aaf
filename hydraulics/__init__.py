"""Networks in SI units: reading, replaying and writing EPANET files, and the stepper."""
