"""Monte Carlo sweeps: batches, devices, result folders and the statistics of detection."""
