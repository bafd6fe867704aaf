"""`consigne simulate`: days of operation, with EPANET as the plant."""
