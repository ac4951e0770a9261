method: multigrid
