"""Running a function over a grid of parameters: reproducibly, in parallel, and resumably."""
