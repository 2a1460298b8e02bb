"""C kernels for the hot loops, behind thin Cython bindings that release the GIL."""
