"""Running a campaign: on one rank, under an MPI launcher, or through Slurm."""
