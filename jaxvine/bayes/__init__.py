"""The posterior of a fit's model."""
