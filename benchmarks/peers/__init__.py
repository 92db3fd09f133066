"""What a skilled engineer would write instead of running opqueue. Each script stands alone."""
