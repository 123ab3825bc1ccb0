"""Give each row of a table its unit and its interval in UTC."""
