"""Speed and accuracy beside other tools. Run the modules with `python -m benchmarks.<name>`."""
