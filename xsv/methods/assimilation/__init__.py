"""What is known: networks, background errors, the Hessian and the worth of observations."""
