"""The sampler of level 3, which Numba compiles. It works on bare pointers: nothing checks an index."""
