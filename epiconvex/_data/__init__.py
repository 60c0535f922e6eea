"""From a user's file to cleaned counts."""
