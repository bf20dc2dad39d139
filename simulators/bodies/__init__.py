"""Signal generators with known truth, written from the physics."""
