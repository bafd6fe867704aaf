"""Running jobs on Ray. How a node of it is started is in `cluster`.

The caller's process imports only `handle`. Ray's driver is a process of its own, `driver`, since
Ray ends a driver whose node is lost, and takes over its signals and environment.
"""
