"""Exchange with other tools: NIR files and scikit-learn."""
