"""Files, progress, checks and compilation, shared by every layer."""
