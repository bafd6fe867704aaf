"""What is read from a solution: marginal costs, a feedback law, and why a day fails."""
