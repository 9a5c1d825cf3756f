"""How the pairs get fitted: jobs, executors and checkpoints."""
