"""What a density is: targets and their supports."""
