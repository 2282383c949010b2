"""The optimization behind the method tailored."""
