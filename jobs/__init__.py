"""What runs: the commands, the stream's workers, the simulator and the local stack."""
