"""What might happen: perturbations, members and their scores."""
