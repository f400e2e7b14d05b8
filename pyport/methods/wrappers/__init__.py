"""What is put round a method to give it scales, bounds, constraints and a verdict."""
