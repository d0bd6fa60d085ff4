"""Running the model: forecasts, the linear models, fields, modes and checks."""
