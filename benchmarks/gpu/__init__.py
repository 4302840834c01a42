"""Tools to count what a sweep asks of a GPU, on a machine without one."""
