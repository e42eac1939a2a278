"""Routes for fast flight, on which a wide, straight way is worth more than a short one."""
