"""Each sensor's own figures on the patient page, one module for each sensor."""
