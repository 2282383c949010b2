"""Sets of terms that one circuit can read, and those circuits."""
