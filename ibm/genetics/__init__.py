"""Inheritance, selection and genealogies."""
