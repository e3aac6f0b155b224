"""Running the kernels: threads, memory, progress and Ctrl-C."""
