"""The paper's Section VI, on the solvers and the scheduler that the service and the agents run. See `run.run`."""
