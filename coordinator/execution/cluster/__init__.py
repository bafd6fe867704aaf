"""A small Ray node that contacts only its cluster, for a private Ray and `consigne node`.

It runs on Linux, and rests on Ray's private interfaces, which is why Ray's minor release is pinned.
Its processes are started through `on_ray.starting`, in the environment which that module gives.
"""
