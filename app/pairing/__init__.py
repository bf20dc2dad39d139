"""Short-lived codes by which a clinician lets a strap send for a patient."""
