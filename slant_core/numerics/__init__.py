"""Arrays, kernels, threads and solvers, which know nothing of opinions."""
