"""Studies of the paper's theorems and lemmas."""
