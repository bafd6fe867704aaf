"""`consigne study`: one problem solved in many ways, on equal work."""
