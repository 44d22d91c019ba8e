"""One algorithm a file: state in, state and statistics out."""
