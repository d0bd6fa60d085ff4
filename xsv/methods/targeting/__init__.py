"""Where to observe: sensitivity, impact, design, the ETKF and evolved errors."""
