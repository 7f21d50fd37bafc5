"""Training and evaluation, with features from the streaming kernels."""
