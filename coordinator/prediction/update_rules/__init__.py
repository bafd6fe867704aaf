"""Ways of making the next predictions. `--update-rule NAME` chooses the module NAME.

Each has a function `update(history, weight) -> InterfaceVariables`. The history holds a
`SweepRecord` for each sweep, the present one last, and the weight is that of `--relaxation`.
"""
