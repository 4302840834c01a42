"""What happens between `launch` and the runs: Hydra, the scheduler and the workers."""
