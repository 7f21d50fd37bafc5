"""Searches for the parameters that training does not fit."""
