"""GLMs and HGLMs, fitted on tables."""
