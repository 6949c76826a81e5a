"""What is ours and fitted: the probe of F, the scales that it finds, and the balanced steps."""
