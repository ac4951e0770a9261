"""All the code that tests share. No test module imports another."""
