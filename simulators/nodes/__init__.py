"""Device logic: what a node computes, keeps and sends."""
