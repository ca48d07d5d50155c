"""What is asked and promised: a task, its method, a worker's policy and the result."""
