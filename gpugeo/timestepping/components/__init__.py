"""Step components: the features of a model that take part in a time step, each with its state."""
