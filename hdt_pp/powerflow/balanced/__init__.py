"""The equations of the balanced load flow."""
