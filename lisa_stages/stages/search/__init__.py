"""One energy for a whole answer, the moves that propose answers, and the descent."""
