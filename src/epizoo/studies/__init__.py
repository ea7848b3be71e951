"""Many runs of one model: scenarios side by side, sweeps and sensitivity."""
