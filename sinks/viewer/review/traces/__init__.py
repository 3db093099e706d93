"""A page of the recording: montage, filters, sensitivity and drawing."""
