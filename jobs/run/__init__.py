"""`run`: a supervisor and its four workers, each a process of its own."""
