"""Holds one function for each thing a person does or asks, for the commands and the console."""
