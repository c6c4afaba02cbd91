"""Fixed clocks that end together or stay in step, solved on the diagram of their calendar."""
