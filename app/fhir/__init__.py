"""A read-only FHIR R4 API: Patient, Device and Observation."""
