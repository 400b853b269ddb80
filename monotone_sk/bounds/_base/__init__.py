"""What the bounds share: one base class, and one record of what a bound requires."""
