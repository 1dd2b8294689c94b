"""Draws ordinary problems, solves them apart from Convolt, and judges Convolt's steps in time by the results."""
