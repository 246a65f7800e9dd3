"""From a sample and a method to coordinates."""
