"""Everything that knows of Ray.

The caller's process imports only `handle`. Ray's driver is a process of its own, `driver`, since
Ray ends a driver whose node is lost, and takes over its signals and environment.
"""
